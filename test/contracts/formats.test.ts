import assert from 'node:assert/strict'
import { concat, encodeAbiParameters, keccak256, pad, parseAbiParameters, toEventSelector, toHex } from 'viem'
import { artifactOf } from '../../daemon/ethereum/deployment.ts'
import { sha256 } from '../../protocol/bytes.ts'
import { registryAbi, tokenAbi } from '../../protocol/registry/abi.ts'
import { queuedChangeOf } from '../../protocol/registry/change.ts'
import { consentHash, registrationConsent, remainderConsent } from '../../protocol/registry/consent.ts'
import { decodeEntry, emptyJournal, fold, journalTopic } from '../../protocol/registry/journal.ts'
import * as layout from '../../protocol/registry/layout.ts'
import { compile, sourcesOf } from '../../scripts/solc.mjs'
import { testVault } from '../support/parties.ts'
import { importReleased } from '../support/release.ts'

const shape = (parameters = []) =>
  parameters
    .map(({ name, type, components, indexed }: any) =>
      `${components ? type.replace('tuple', `(${shape(components)})`) : type}${indexed ? ' indexed' : ''} ${name ?? ''}`.trim(),
    )
    .join(', ')
const linesOf = (abi) =>
  abi
    .map(
      (item) =>
        `${item.type} ${item.name}(${shape(item.inputs)}) ${item.stateMutability} ${shape(item.outputs)}`,
    )
    .sort()

describe("the contracts' ABI", () => {
  it("is the compiler's, less what OpenZeppelin adds", () => {
    const theirs =
      /^constructor|^\w+ (ERC1967|UUPS|UPGRADE_|upgradeToAndCall|proxiableUUID|Upgraded|Initialized|InvalidInitialization|NotInitializing|AddressEmptyCode|FailedCall|SafeCast)/
    assert.deepEqual(
      linesOf(registryAbi),
      linesOf(artifactOf('Registry').abi).filter((line) => !theirs.test(line)),
    )
    // Two contracts serve it, so the compiler holds neither to the interface.
    const { IRegistry } = compile(sourcesOf(['contracts/src/IRegistry.sol']), { IRegistry: ['abi'] })
    assert.deepEqual(
      linesOf(IRegistry.abi),
      linesOf(registryAbi).filter((line) => !line.startsWith('function initialize(')),
    )
    const token = linesOf(artifactOf('Token').abi)
    assert.deepEqual(
      linesOf(tokenAbi).filter((line) => !token.includes(line)),
      [],
    )
  })

  it('gives the token no power but minting and burning', () => {
    const writers = artifactOf('Token').abi.filter(
      (item: any) => item.type === 'function' && item.stateMutability === 'nonpayable',
    )
    assert.deepEqual(
      writers.map(({ name }: any) => name),
      ['approve', 'burn', 'mint', 'transfer', 'transferFrom'],
    )
  })
})

describe("the storage reader, against the compiler's layout", () => {
  const root =
    BigInt(keccak256(toHex(BigInt(keccak256(toHex('bsad.registry.v1'))) - 1n, { size: 32 }))) & ~0xffn
  const word = (value) => toHex(BigInt(value), { size: 32 })
  let contracts

  before(() => {
    const sources = sourcesOf([
      'contracts/src/Registry.sol',
      'contracts/src/Token.sol',
      ...['Aave', 'ERC4626', 'Morpho'].map((name) => `contracts/src/adapters/${name}Adapter.sol`),
    ])
    // The compiler reports the layout of variables, and the namespace is none.
    sources['Probe.sol'] = {
      content: 'import {State} from "contracts/src/libraries/State.sol"; contract Probe { State state; }',
    }
    contracts = compile(sources, { '*': ['storageLayout'] })
  })

  /** A reader of storage in which `state` is laid out by the compiler's account. */
  function storageOf(state) {
    const { storage, types } = contracts.Probe.storageLayout
    const words = new Map<bigint, bigint>()
    function write(typeName, slot, offset, value) {
      const type = types[typeName]
      const data = BigInt(keccak256(word(slot)))
      if (type.members) {
        for (const [label, member] of Object.entries(value)) {
          const place = type.members.find((candidate) => candidate.label === label)
          write(place.type, slot + BigInt(place.slot), place.offset, member)
        }
      } else if (type.encoding === 'mapping') {
        for (const [key, entry] of value) {
          const encoded = types[type.key].encoding === 'bytes' ? key : word(key)
          write(type.value, BigInt(keccak256(concat([encoded, word(slot)]))), 0, entry)
        }
      } else if (type.encoding === 'bytes') {
        words.set(slot, BigInt(value.length + 1))
        for (const [i, chunk] of value.match(/.{1,64}/g).entries())
          words.set(data + BigInt(i), BigInt(`0x${chunk.padEnd(64, '0')}`))
      } else if (type.base) {
        const dynamic = type.encoding === 'dynamic_array'
        if (dynamic) words.set(slot, BigInt(value.length))
        const stride = BigInt(types[type.base].numberOfBytes) / 32n
        for (const [i, item] of value.entries())
          write(type.base, (dynamic ? data : slot) + BigInt(i) * stride, 0, item)
      } else {
        // A value that fills its field shows a reader that takes too few bytes, or too many.
        const bits = value === 'full' ? 256n ** BigInt(type.numberOfBytes) - 1n : BigInt(value)
        words.set(slot, (words.get(slot) ?? 0n) | (bits << BigInt(8 * offset)))
      }
    }
    write(storage[0].type, root, 0, state)
    return async (slots) => slots.map((slot) => words.get(slot) ?? 0n)
  }

  it('reads the journal head, T3 and an expiry', async () => {
    const read = storageOf({
      ...{
        journalHash: word(7),
        journalCount: 2 ** 52,
        firstBlock: 2 ** 50 + 1,
        lastBlock: 2 ** 51 + 3,
        changeCount: 'full',
      },
      ...{ t3: 'full', operationTime: 'full', expiries: [[`0x${'c0'.repeat(48)}`, 'full']] },
    })
    const head = { hash: word(7).slice(2), count: 2 ** 52, firstBlock: 2 ** 50 + 1, lastBlock: 2 ** 51 + 3 }
    assert.deepEqual(await layout.readJournalHead(read), head)
    assert.equal(await layout.readT3(read), 2 ** 32 - 1)
    assert.equal(await layout.readExpiry(read, 'c0'.repeat(48)), 2 ** 40 - 1)
  })

  it('reads a record, and refuses a status that it does not know', async () => {
    const { tweakData } = testVault()
    const signatures = { unbond: [1, 2], resolveChallenge: [3, 4], resolveRebalance: [5, 6] }
    const packed = {
      vout: 'full',
      amount: 21e14,
      instance: 0xfedcba98,
      tweakLength: tweakData.length / 2,
      overSeizure: 'full',
    }
    const read = storageOf({
      records: [
        [9, { status: 5, ...packed, txid: 8, ...signatures }],
        [10, { status: 6 }],
      ],
      instances: [[0xfedcba98, { account: 'full', tweakData }]],
    })
    const hex = (...values) => values.map((value) => word(value).slice(2)).join('')
    assert.deepEqual(await layout.readRecord(read, hex(9)), {
      ...{ txid: hex(8), vout: 2 ** 32 - 1, amount: 21e14, status: 'SpentOnRebalance', tweakData },
      signatures: { unbond: hex(1, 2), resolveChallenge: hex(3, 4), resolveRebalance: hex(5, 6) },
    })
    await assert.rejects(layout.readRecord(read, hex(10)), /unknown status 6/)
  })

  it('reads the queue, and shows a change of a later kind', async () => {
    const change = {
      outgoing: `0x${'aa'.repeat(20)}`,
      incoming: `0x${'bb'.repeat(20)}`,
      t3: 0xfedcba98,
    } as const
    const queue = [0, 1, 2, 3, 4].map((kind) => ({
      id: 2 ** 31 + kind,
      maturesAt: 2 ** 39 + kind,
      change: { kind, ...change },
      codeHash: 'full',
    }))
    const changes = await layout.readQueue(storageOf({ queue }))
    assert.deepEqual(
      changes,
      queue.map(({ id, maturesAt, change }) => queuedChangeOf({ id, maturesAt, ...change })),
    )
    assert.equal(changes[4]!.detail, 'a change of unknown kind 4')
  })

  it('reads which adapters have their debt subtracted', async () => {
    const adapters = [`0x${'aa'.repeat(20)}`, `0x${'bb'.repeat(20)}`] as const
    const read = storageOf({ subtractsDebt: [[adapters[1], 1]] })
    assert.deepEqual(await layout.readDebtAdapters(read, [...adapters]), [adapters[1]])
  })

  it("finds the token's supply, and no storage in an adapter or outside the registry's namespace", () => {
    assert.equal(
      contracts.Token.storageLayout.storage.find(({ label }) => label === '_totalSupply').slot,
      '2',
    )
    const adapters = ['Aave', 'ERC4626', 'Morpho', 'MorphoLoan'].map((name) => `${name}Adapter`)
    for (const name of ['Registry', 'Governed', ...adapters]) {
      assert.deepEqual(contracts[name].storageLayout.storage, [])
    }
  })
})

describe('the formats of version 1', () => {
  const deposit = {
    txid: '01'.repeat(32),
    vout: 2,
    amount: 30_000,
    resolveChallenge: '04'.repeat(64),
    resolveRebalance: '05'.repeat(64),
  }
  const terms = { tweakData: testVault().tweakData, birthHeight: 6, deadline: 7 }

  it('pins the consents', () => {
    const held = { challenge: '08'.repeat(64), rebalance: '09'.repeat(64) }
    const remainder = remainderConsent({
      ...terms,
      parent: '0a'.repeat(32),
      deposit: { ...deposit, ...held },
    })
    assert.deepEqual(JSON.parse(JSON.stringify(remainder)), remainder)
    assert.deepEqual(
      [consentHash(registrationConsent({ ...terms, deposits: [deposit] })), consentHash(remainder)],
      [
        '0xd5341faa1174f1d7ab2012b7f101368829db8538b8fd0bddc0226b6292c24574',
        '0xfaedfdd220e33b72bf9cab14a57546ad75a9efd08e1b203fdda26c3b53b35c6f',
      ],
    )
  })

  it('pins the ABI and the root of the storage', async () => {
    const released = linesOf((await importReleased('protocol/registry/abi.js')).registryAbi)
    const kept = linesOf(registryAbi).filter((line) => released.includes(line))
    assert.deepEqual(
      [sha256(Buffer.from(kept.join('\n'))).toString('hex'), toHex(layout.slots.journal[0]!)],
      [
        'e5c4f8cc7636a3508daed6b2fbe106db09087fe379547a37fe0f920a5493b63f',
        '0x5993526eede5ba9736d5d5516ef2f043a053ffd6aed6a482b809a6c38023b300',
      ],
    )
  }).timeout(400_000)

  it('pins the fold, which takes a kind from a later implementation too', () => {
    assert.equal(journalTopic, toEventSelector('Entry(uint64,uint8,bytes)'))
    const entry = { index: 0, kind: 200, payload: 'abcd' }
    assert.deepEqual(fold(emptyJournal, entry), {
      hash: keccak256(concat([pad('0x'), '0xc8abcd'])).slice(2),
      count: 1,
    })
    assert.deepEqual(decodeEntry(entry), { type: 'unknown', kind: 200 })
  })

  it("pins the entries' numbers", () => {
    const encode = (types, ...values) =>
      encodeAbiParameters(parseAbiParameters(types) as any, values).slice(2)
    const [zero, tweakData] = [pad('0x'), `0x${terms.tweakData}`]
    const blanks = Array(9).fill(zero)
    const payloads = {
      1: encode('bytes, uint32, uint48, bytes32[]', tweakData, 0, 0, []),
      2: encode('bytes, uint32, uint48, bytes32[9], bytes32[5]', tweakData, 0, 0, blanks, blanks.slice(4)),
    }
    const types = Array.from(
      { length: 23 },
      (_, kind) => decodeEntry({ index: 0, kind, payload: payloads[kind] ?? '00'.repeat(320) }).type,
    )
    assert.equal(
      types.join(' '),
      'initialized registered remainderRegistered activated rejected withdrawn surrendered rebalanced reordered redeemed adapterAdded adapterRemoved oracleAccepted oracleRemoved versionSet changeQueued changeExecuted changeCancelled t3Set operatorSet governorSet upgraded unknown',
    )
    const annexes = [1, 2, 3, 4, 5].map((number) => {
      const payload = encode('uint32, uint8, bytes', 9, number, concat(blanks))
      return decodeEntry({ index: 0, kind: 18, payload }).type
    })
    assert.equal(annexes.join(' '), 'reservesSet mintCapSet redemptionTermsSet debtSubtracted t3Set')
  })
})
