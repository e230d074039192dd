import assert from 'node:assert/strict'
import { toHex } from '../../protocol/bytes.ts'
import { versionExpiry } from '../../protocol/enclave/expiry.ts'
import { decodeStatement, encodeStatement } from '../../protocol/enclave/statement.ts'
import { chains, forkNames, scheduleOf } from '../../protocol/light-client/chain.ts'

describe("a version's expiry", () => {
  const fulu: any = { name: 'fulu', epoch: 1, version: '06000000', time: 100 }
  const gloas: any = { name: 'gloas', epoch: 5, version: '07000000', time: 500 }
  const heze: any = { name: 'heze', epoch: 7, version: '08000000', time: 700 }
  const facts = { listed: 1000, known: [fulu, gloas, heze], reached: 200 }

  const cases = {
    "is the registry's while the schedules agree": [{ attested: [fulu, gloas, heze] }, 1000],
    'is the first fork that the image lacks': [{ attested: [fulu] }, 500, /lacks .* gloas at epoch 5/],
    "is the registry's if that comes first": [{ attested: [fulu], listed: 400 }, 400],
    'is a fork that the image has at another version': [
      { attested: [fulu, { ...gloas, version: '07000001' }, heze] },
      500,
      /lacks .* gloas/,
    ],
    'is a fork that the image has too late': [
      { attested: [fulu, { ...gloas, epoch: 6, time: 600 }, heze] },
      500,
      /lacks .* gloas/,
    ],
    'is a fork that the image has too early': [
      { attested: [fulu, { ...gloas, epoch: 3, time: 300 }, heze] },
      300,
      /expects a fork gloas at epoch 3/,
    ],
    'is a fork that only the image has': [{ attested: [fulu, gloas], known: [fulu] }, 500, /does not know/],
    'is, with no schedule, the first fork that the enclave has not passed': [{}, 500, /attests no .* gloas/],
    'moves on once it has passed that fork': [{ reached: 500 }, 700, /heze/],
    "is, with no schedule and no fork ahead, the registry's": [{ reached: 700 }, 1000],
  }
  for (const [name, [changes, expiry, cause]] of Object.entries<any>(cases)) {
    it(name, () => {
      const end = versionExpiry({ ...facts, ...changes })
      assert.equal(end.expiry, expiry)
      assert.match(end.cause ?? '', cause ?? /^$/)
    })
  }
})

describe('an attested schedule', () => {
  const scope: any = { chainId: 1, registry: `0x${'11'.repeat(20)}`, binding: '22'.repeat(32) }
  const encode = (forks) => encodeStatement('schedule', { ...scope, forks })

  it("is read back whole, with a later release's fork too", () => {
    const later = { name: 'glamsterdam2', epoch: 2 ** 40, version: 'ff000000', time: 2 ** 50 }
    const forks = [...scheduleOf(chains.sepolia), later]
    assert.deepEqual(decodeStatement('schedule', toHex(encode(forks))).forks, forks)
  })

  it("fits the module's 512 bytes with every fork", () => {
    const forks = forkNames.map((name) => ({ name, epoch: 1, version: '00000000', time: 1 }))
    assert.equal(decodeStatement('schedule', toHex(encode(forks))).forks.length, forkNames.length)
    assert.ok(encode(forks).length <= 512)
  })

  it('is refused with a name that is too long, or that is not a word', () => {
    for (const name of ['a'.repeat(13), 'a\nb', '']) {
      const userData = toHex(encode([{ name, epoch: 1, version: '00000000', time: 1 }]))
      assert.throws(() => decodeStatement('schedule', userData), /does not hold an AO's schedule/)
    }
  })
})
