import assert from 'node:assert/strict'
import fc from 'fast-check'
import { bootstrapOf, createBlock, finalize } from '../../../devnet/beacon/block.ts'
import { committeeOf } from '../../../devnet/beacon/committee.ts'
import { toHex } from '../../../protocol/bytes.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { chains, periodOf, slotsPerPeriod, timeOfSlot } from '../../../protocol/light-client/chain.ts'
import { decodeFinalityUpdate, decodeUpdate } from '../../../protocol/light-client/formats.ts'
import { applyUpdate, lastKnownPeriod, lightClientStateSchema } from '../../../protocol/light-client/state.ts'
import { proveBlock, provenStorage } from '../../../protocol/light-client/storage-proof.ts'
import { bootstrap, ExpiredCheckpointError, sync } from '../../../protocol/light-client/sync.ts'

const start = 2000 * slotsPerPeriod
const boundary = start + slotsPerPeriod
const chain = chains.mainnet
const withGloas = {
  ...chain,
  forks: { ...chain.forks, gloas: { epoch: start / 32 + 10, version: '07000000' } },
}
const now = timeOfSlot(chain, boundary + 5000)
const zero = `0x${'00'.repeat(32)}`

function blockAt(slot, on: any = chain, mark = slot) {
  const hash = `0x${mark.toString(16).padStart(64, '0')}`
  const roots = { parentHash: zero, stateRoot: zero, receiptsRoot: zero, mixHash: zero, hash }
  const numbers = { number: '0x1', gasLimit: '0x1', gasUsed: '0x0', timestamp: '0x1', baseFeePerGas: '0x1' }
  return createBlock(on, slot, {
    ...roots,
    ...numbers,
    miner: zero.slice(0, 42),
    logsBloom: `0x${'00'.repeat(256)}`,
  } as any)
}
const finality = (slot, options = {}, on: any = chain): any =>
  finalize(on, blockAt(slot, on), options).update('LightClientFinalityUpdate')
const handover = (slot, options = {}): any =>
  finalize(chain, blockAt(slot), options).update('LightClientUpdate')
const context = (answers, changes = {}) => ({
  chain,
  now: () => now,
  source: { ask: async ({ kind }) => answers[kind] },
  ...changes,
})

describe("the light client's rules", () => {
  let first, state
  const syncTo = async (update, changes = {}) =>
    (await sync(context({ finality: update }, changes), state)).state
  const apply = (from, update) => applyUpdate(chain, from, decodeUpdate(chain, update), now)
  before(async () => {
    first = blockAt(start + 100)
    state = await bootstrap(context({ bootstrap: bootstrapOf(first) }), toHex(first.root))
  })

  it('refuses a bootstrap of another block, or with another committee', async () => {
    const root = toHex(first.root)
    await assert.rejects(
      bootstrap(context({ bootstrap: bootstrapOf(blockAt(start + 101)) }), root),
      /trusted root/,
    )
    const swapped: any = bootstrapOf(first)
    swapped.data.current_sync_committee.pubkeys.reverse()
    await assert.rejects(bootstrap(context({ bootstrap: swapped }), root), /Invalid currentSyncCommittee/)
  })

  it('needs 342 of the 512', async () => {
    assert.equal((await syncTo(finality(start + 200, { signers: 342 }))).head.slot, start + 200)
    await assert.rejects(syncTo(finality(start + 200, { signers: 341 })), /341 signers, and needs 342 of 512/)
  })

  it('refuses signers that are claimed and did not sign, and the signature of another committee', async () => {
    const padded = finality(start + 200, { signers: 1 })
    padded.data.sync_aggregate.sync_committee_bits = `0x${'ff'.repeat(64)}`
    await assert.rejects(syncTo(padded), /Invalid aggregate signature/)
    await assert.rejects(
      syncTo(finality(start + 200, { committee: committeeOf(2001) })),
      /Invalid aggregate signature/,
    )
  })

  it('refuses a finalized header with a zeroed branch and body root', async () => {
    const { data, version } = finality(start + 200)
    data.finality_branch.fill(zero)
    data.finalized_header.beacon.body_root = zero
    await assert.rejects(syncTo({ data, version }), /no finality proof/)
  })

  it('refuses a signature from the future, and a clock that gives NaN', async () => {
    const update = finality(start + 200)
    const signedAt = timeOfSlot(chain, start + 202)
    assert.equal((await syncTo(update, { now: () => signedAt })).head.slot, start + 200)
    await assert.rejects(syncTo(update, { now: () => signedAt - 1 }), /in the future/)
    await assert.rejects(syncTo(update, { now: () => Number.NaN }), ExpiredCheckpointError)
    assert.throws(
      () => applyUpdate(chain, state, decodeFinalityUpdate(chain, update), Number.NaN),
      /in the future/,
    )
  })

  it('refuses a checkpoint, and a stored head, past the weak-subjectivity period', async () => {
    const end = timeOfSlot(chain, first.slot) + chain.weakSubjectivitySeconds
    const from = (changes) =>
      bootstrap(context({ bootstrap: bootstrapOf(first) }, changes), toHex(first.root))
    await from({ now: () => end })
    await assert.rejects(from({ now: () => end + 1 }), ExpiredCheckpointError)
    await assert.rejects(from({ maxAgeSeconds: 60 }), ExpiredCheckpointError)
    await assert.rejects(syncTo(finality(start + 200), { now: () => end + 1 }), ExpiredCheckpointError)
  })

  it('never moves backwards, through its stored form too', async () => {
    const later = lightClientStateSchema.parse(
      JSON.parse(JSON.stringify(await syncTo(finality(start + 300)))),
    )
    assert.deepEqual(Object.keys(later), ['version', 'genesisValidatorsRoot', 'head', 'current'])
    assert.deepEqual(await sync(context({ finality: finality(start + 200) }), later), {
      state: later,
      servedSlot: start + 200,
    })
    assert.deepEqual(apply(later, handover(start + 200)).head, later.head)
  })

  it('refuses a second block at its finalized slot, and the state of another chain', async () => {
    const rival = finalize(chain, blockAt(first.slot, chain, 1)).update('LightClientUpdate')
    assert.throws(() => apply(state, rival), /two blocks at slot/)
    await assert.rejects(syncTo(finality(start + 200), { chain: chains.hoodi }), /another chain/)
  })

  it('takes no committee from an update whose headers lie in two periods', () => {
    const known = apply(state, handover(start + 200))
    const straddling = apply(known, handover(boundary - 10, { attestedSlot: boundary + 10 }))
    assert.deepEqual([straddling.head.slot, straddling.next], [boundary - 10, known.next])
    const crossed = apply(straddling, handover(boundary + 20))
    assert.deepEqual([crossed.current, lastKnownPeriod(crossed)], [known.next, 2002])
    assert.equal(crossed.next, toHex(Buffer.concat(committeeOf(2002).members.pubkeys)))
  })

  it('crosses a committee boundary, and stops if the handover is withheld', async () => {
    const update = finality(boundary + 20)
    const crossed = await sync(context({ finality: update, updates: [handover(start + 50)] }), state)
    assert.equal(periodOf(crossed.state.head.slot), 2001)
    await assert.rejects(
      sync(context({ finality: update, updates: [] }), state),
      /no finalized update hands over/,
    )
  })

  it('reads Gloas, with a finalized block from either side of the fork', async () => {
    const fork = withGloas.forks.gloas.epoch * 32
    for (const slot of [fork - 5, fork + 5]) {
      const update = finality(slot, { attestedSlot: fork + 6 }, withGloas)
      assert.equal(update.version, 'gloas')
      assert.equal(Number(`0x${(await syncTo(update, { chain: withGloas })).head.blockHash}`), slot)
    }
  })

  it('refuses a fork that does not fit its slot, and says that the schedule may be stale', async () => {
    await assert.rejects(
      syncTo(finality(start + 400, {}, withGloas)),
      /is of gloas, but .* in fulu.*schedule is stale/,
    )
    await assert.rejects(
      syncTo({ ...finality(start + 200), version: 'electra' }),
      /is of electra, but .* in fulu/,
    )
    await assert.rejects(
      syncTo({ ...finality(start + 200), version: 'zeta' }),
      /unknown fork zeta.*schedule is stale/,
    )
  })

  it('refuses an oversized or endlessly nested answer', async () => {
    await assert.rejects(syncTo({ ...finality(start + 200), pad: 'x'.repeat(1 << 20) }), { kind: 'limit' })
    const data = JSON.parse('['.repeat(100_000) + ']'.repeat(100_000))
    await assert.rejects(syncTo({ version: 'fulu', data }), Refusal)
  })

  it('gives the true head or a refusal, whatever field of an update is replaced', async () => {
    const pathsOf = (value) =>
      typeof value === 'object'
        ? Object.keys(value).flatMap((key) => [[key], ...pathsOf(value[key]).map((rest) => [key, ...rest])])
        : []
    const fork = withGloas.forks.gloas.epoch * 32
    for (const slot of [fork - 100, fork + 100]) {
      const honest = finality(slot, {}, withGloas)
      const truth = await syncTo(honest, { chain: withGloas })
      const numbers = [slot + 0.5, slot + 1, slot + 2 ** 32, -slot, 1e300].flatMap((number) => [
        number,
        String(number),
      ])
      const values = fc.oneof(
        fc.jsonValue(),
        fc.constantFrom(...numbers, zero, `0x${'ff'.repeat(32)}`, 'Infinity'),
      )
      const property = fc.asyncProperty(
        fc.constantFrom<string[]>(...pathsOf(honest)),
        values,
        async (path, value) => {
          const changed = structuredClone(honest)
          path.slice(0, -1).reduce((parent, key) => parent[key], changed)[path.at(-1)!] = value
          const result = await syncTo(changed, { chain: withGloas }).catch((error) => error)
          if (!(result instanceof Refusal) && result !== state) assert.deepEqual(result, truth)
        },
      )
      await fc.assert(property, { seed: 1, numRuns: 400 })
    }
  })

  it('refuses any JSON in place of any answer', async () => {
    const block = { number: 1, hash: '11'.repeat(32), timestamp: 1, stateRoot: '22'.repeat(32) }
    const hex = fc.uint8Array({ maxLength: 80 }).map(toHex)
    const answers = fc.oneof(
      fc.jsonValue(),
      fc.record({ version: fc.constantFrom('fulu', 'gloas', 'constructor'), data: fc.jsonValue() }),
      fc.record({ rlp: hex, account: fc.array(hex), storage: fc.array(hex) }),
    )
    const property = fc.asyncProperty(answers, async (answer) => {
      const source = { ask: async () => answer }
      await assert.rejects(bootstrap(context({}, { source }), block.hash), Refusal)
      await assert.rejects(sync(context({}, { source }), state), Refusal)
      await assert.rejects(proveBlock(source, block.hash), Refusal)
      await assert.rejects(provenStorage(source, block, `0x${'33'.repeat(20)}`)([0n]), Refusal)
    })
    await fc.assert(property, { seed: 1, numRuns: 200 })
  })
})
