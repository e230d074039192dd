import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { genesisData, networksChainConfig } from '@lodestar/config/networks'
import { ssz } from '@lodestar/types'
import { encodeHeader, packProof } from '../../../daemon/ethereum/execution.ts'
import { toHex } from '../../../protocol/bytes.ts'
import { chainSchema, chains, periodOf, timeOfSlot } from '../../../protocol/light-client/chain.ts'
import { decodeBootstrap, decodeUpdate } from '../../../protocol/light-client/formats.ts'
import { applyBootstrap, applyUpdate, lastKnownPeriod } from '../../../protocol/light-client/state.ts'
import { proveBlock, provenStorage } from '../../../protocol/light-client/storage-proof.ts'
import { bootstrap, sync } from '../../../protocol/light-client/sync.ts'
import { describeWithData, readData } from '../../support/data.ts'

const chain = chains.mainnet
const json = (path) => JSON.parse(readData(`ethereum/${path}.json`).toString())
const answering = (answer) => ({ ask: async () => answer })

describe('the chain presets', () => {
  for (const [name, preset] of Object.entries(chains)) {
    it(`${name} agrees with Lodestar on genesis, and on every fork that Lodestar has scheduled`, () => {
      const theirs = networksChainConfig[name]
      assert.deepEqual(chainSchema.parse(preset), preset)
      assert.equal(preset.chainId, theirs.DEPOSIT_CHAIN_ID)
      assert.equal(preset.genesisTime, genesisData[name].genesisTime)
      assert.equal(`0x${preset.genesisValidatorsRoot}`, genesisData[name].genesisValidatorsRoot)
      for (const [fork, { epoch, version }] of Object.entries(preset.forks)) {
        assert.equal(version, toHex(theirs[`${fork.toUpperCase()}_FORK_VERSION`]))
        assert.equal(epoch, fork === 'gloas' ? 353_024 : theirs[`${fork.toUpperCase()}_FORK_EPOCH`])
      }
    })
  }
})

describeWithData('the light client on recorded mainnet data', () => {
  const electra = (file) => readData(`ethereum/mainnet-electra/${file}.ssz`)
  const asServed = (version, name, bytes) => {
    const type = ssz[version][name]
    return { version, data: type.toJson(type.deserialize(bytes)) }
  }
  const update = (period, fork = 'electra') =>
    decodeUpdate(chain, asServed(fork, 'LightClientUpdate', electra(`updates-${period}`).subarray(12)))
  const apply = (state, update) => applyUpdate(chain, state, update, timeOfSlot(chain, update.signatureSlot))

  it('syncs over five Capella periods to the finality update', async () => {
    const updates = json('mainnet-capella/updates')
    const source = {
      ask: async ({ kind, period, count }: any) =>
        kind === 'updates'
          ? updates.filter(({ data }) => periodOf(data.attested_header.beacon.slot) >= period).slice(0, count)
          : json(`mainnet-capella/${kind}`),
    }
    const context = { chain, source, now: () => timeOfSlot(chain, 7_109_440) }
    const start = await bootstrap(context, '5afc212a7924789b2bc86acad3ab3a6ffb1f6e97253ea50bee7f4f51422c9275')
    const { head } = (await sync(context, start)).state
    const { beacon, execution } = json('mainnet-capella/finality').data.finalized_header
    assert.equal(periodOf(head.slot) - periodOf(start.head.slot), 5)
    assert.deepEqual([head.slot, `0x${head.blockHash}`], [Number(beacon.slot), execution.block_hash])
  })

  it('crosses the fork from Deneb to Electra, and fails closed on a schedule without it', () => {
    const root = 'd9717ecc253684291f828688f311ba74d05af74c31654f6e14077669fca62f6a'
    const first = decodeBootstrap(chain, asServed('deneb', 'LightClientBootstrap', electra('bootstrap')))
    const state = apply(apply(applyBootstrap(chain, root, first), update(1421, 'deneb')), update(1422))
    assert.deepEqual([periodOf(state.head.slot), lastKnownPeriod(state)], [1422, 1423])

    const stale = { ...chain, forks: { capella: chain.forks.capella, deneb: chain.forks.deneb } }
    const served = asServed('electra', 'LightClientUpdate', electra('updates-1422').subarray(12))
    assert.throws(
      () => decodeUpdate(stale, served),
      /is of electra, but slot \d+ is in deneb.*schedule is stale/,
    )
  })

  it('verifies each of periods 1572 to 1574 with the committee of the one before, and with no other', () => {
    const holding = (period, committeeFrom): any => ({
      head: { slot: period * 8192 - 100 },
      next: toHex(Buffer.concat(update(committeeFrom).nextSyncCommittee.pubkeys)),
    })
    const states = [1572, 1573, 1574].map((period) => apply(holding(period, period - 1), update(period)))
    // The first two finalize a block of the period before, so their committees are not taken.
    assert.deepEqual(
      states.map(({ head }) => periodOf(head.slot)),
      [1571, 1572, 1574],
    )
    assert.deepEqual(states.map(lastKnownPeriod), [1572, 1573, 1575])
    assert.throws(() => apply(holding(1573, 1571), update(1573)), /Invalid aggregate signature/)
  })

  it("goes from a block hash to a word of the deposit contract's storage", async () => {
    const [header, proof] = [json('mainnet-el/block'), json('mainnet-el/proof')]
    const block = await proveBlock(answering({ rlp: toHex(encodeHeader(header)) }), header.hash.slice(2))
    assert.deepEqual([block.number, block.timestamp], [Number(header.number), Number(header.timestamp)])
    const read = provenStorage(answering(packProof(proof)), block, proof.address)
    assert.deepEqual(await read([1n]), [BigInt(proof.storageProof[0].value)])

    const forged = answering({ rlp: toHex(encodeHeader({ ...header, stateRoot: header.receiptsRoot })) })
    await assert.rejects(proveBlock(forged, header.hash.slice(2)), /has another hash/)
  })

  describe("USDC's storage", () => {
    let proof, nodes, block, slot
    const read = (answer, at = block) => provenStorage(answering(answer), at, proof.address)([slot])
    before(() => {
      proof = json('mainnet-electra/usdc-proof').result
      nodes = packProof(proof)
      slot = BigInt(proof.storageProof[0].key)
      const { executionPayload } = ssz.electra.SignedBeaconBlock.deserialize(electra('block')).message.body
      block = { number: executionPayload.blockNumber, stateRoot: toHex(executionPayload.stateRoot) }
    })

    it("is proven against the beacon block's state root, and against no other", async () => {
      assert.deepEqual(await read(nodes), [0x43506849d7c04f9138d1a2050bbf3a0c054402ddn])
      await assert.rejects(
        read(nodes, { ...block, stateRoot: '11'.repeat(32) }),
        /account proof does not match/,
      )
    })

    it('is not read as 0 when any node is withheld or changed', async () => {
      for (const trie of ['account', 'storage']) {
        const faulty = [[]].concat(
          nodes[trie].map((_, index) => nodes[trie].toSpliced(index, 1)),
          nodes[trie].map((node, index) => nodes[trie].with(index, `${node.slice(0, -2)}7f`)),
        )
        for (const changed of faulty) {
          await assert.rejects(
            read({ ...nodes, [trie]: changed }),
            new RegExp(`${trie} proof does not match`),
          )
        }
      }
    })
  })
})

describeWithData("the store on the consensus specification's sync tests, and a recorded devnet", () => {
  const names = [
    'light_client_sync',
    'advance_finality_without_sync_committee',
    'supply_sync_committee_from_past_update',
  ]
  let results
  before(() => {
    const env = { ...process.env, LODESTAR_PRESET: 'minimal' }
    const args = ['--import=tsx', 'test/support/spec-vectors.ts', ...names]
    results = JSON.parse(execFileSync(process.execPath, args, { env, encoding: 'utf8' }))
  })

  it('light_client_sync: agrees up to the first forced update, and forces none', () => {
    const steps = results.light_client_sync
    const forcedAt = steps.findIndex(({ forced }) => forced)
    assert.equal(forcedAt, 5)
    for (const { ours, specified } of steps.slice(0, forcedAt)) assert.deepEqual(ours, specified)
    for (const { ours } of steps.slice(forcedAt)) assert.equal(ours.slot, 96)
  })

  it('advance_finality_without_sync_committee: agrees at every step', () => {
    const steps = results.advance_finality_without_sync_committee
    assert.deepEqual(
      steps.map(({ ours }) => ours),
      steps.map(({ specified }) => specified),
    )
    assert.deepEqual(steps.map(({ refusal }) => refusal).filter(Boolean), [
      'the update has no finality proof',
    ])
  })

  it('supply_sync_committee_from_past_update: takes the committee and keeps its head', () => {
    const [{ ours, specified, knowsNext }] = results.supply_sync_committee_from_past_update
    assert.deepEqual([ours, knowsNext], [specified, true])
  })

  it("follows real clients' Fulu updates over two committee changes, under that fork version alone", () => {
    assert.deepEqual(results.fulu[0], [128, 192, 216])
    assert.match(results.fulu[1], /does not verify.*the fork schedule is stale/)
  })

  it('refuses to sync at all under their minimal preset', () => {
    assert.match(results.sync, /LODESTAR_PRESET is minimal/)
  })
})
