import assert from 'node:assert/strict'
import { chainOf, ethereumConfig } from '../../../config/ethereum.ts'
import { chains } from '../../../protocol/light-client/chain.ts'
import { parse } from '../../../protocol/schema.ts'

const base = {
  network: 'mainnet',
  registry: `0x${'11'.repeat(20)}`,
  checkpoint: 'ab'.repeat(32),
  beacon_urls: ['http://127.0.0.1:5052'],
  execution_urls: ['http://127.0.0.1:8545'],
}
const read = (changes) => parse(ethereumConfig, { ...base, ...changes }, 'ethereum')

describe('the [ethereum] table', () => {
  it('takes values as they are pasted', () => {
    const pasted = {
      network: ' Mainnet',
      checkpoint: `0x${'AB'.repeat(32)} `,
      beacon_urls: [' http://127.0.0.1:5052\n'],
    }
    assert.deepEqual(read(pasted), read({}))
  })

  it("adds a fork to a preset's schedule", () => {
    const { forks } = chainOf(read({ forks: { gloas: { epoch: 500_000, version: '0x07000000' } } }))
    assert.deepEqual(forks, { ...chains.mainnet.forks, gloas: { epoch: 500_000, version: '07000000' } })
  })

  const refusals = [
    [{ chain_id: 5 }, /chain_id: is 1 on mainnet/],
    [{ network: 'custom' }, /chain_id: is needed for a custom network/],
    [{ network: 'goerli' }, /network: /],
    [{ forks: { gloas: { epoch: 5, version: '07000000' } } }, /forks: must list every fork .* in order/],
    [{ forks: { glaos: { epoch: 5, version: '07000000' } } }, /glaos/],
    [{ execution_urls: [] }, /execution_urls: must list at least one URL/],
    [{ beacon_urls: ['ws://127.0.0.1/S3CRET'] }, /beacon_urls\[0\]: must be an http:\/\/ or https:\/\/ URL$/],
  ] as const
  for (const [changes, message] of refusals) {
    it(`refuses ${JSON.stringify(changes)}`, () => assert.throws(() => read(changes), message))
  }
})
