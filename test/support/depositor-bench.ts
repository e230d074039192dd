import { randomBytes } from 'node:crypto'
import { decode, encode } from 'cborg'
import { pino } from 'pino'
import { openAlerts } from '../../daemon/alerts.ts'
import { createLocalSigner } from '../../daemon/keys/local-signer.ts'
import { openStore } from '../../daemon/store/store.ts'
import { issue, longLived } from '../../devnet/nitro/certificate.ts'
import { createModule } from '../../devnet/nitro/module.ts'
import { depositorConfig } from '../../plugins/depositor-watch/config.ts'
import plugin from '../../plugins/depositor-watch/plugin.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { encodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import { fromHex, sha256, toHex, uintToHex } from '../../protocol/bytes.ts'
import { Covenant, covenantOf } from '../../protocol/covenant/covenant.ts'
import { encodeInstance } from '../../protocol/covenant/instance.ts'
import { presets } from '../../protocol/covenant/presets.ts'
import { vaultOf } from '../../protocol/covenant/vault.ts'
import { encodeStatement } from '../../protocol/enclave/statement.ts'
import { Refusal } from '../../protocol/errors.ts'
import { instanceFields, operator, oracles } from './parties.ts'
import { scratch } from './scratch.ts'

export const newRoot = () => issue({ name: 'simulated.nitro-enclaves', pathLength: 3, ...longLived() })
export const now = Math.floor(Date.now() / 1000)
export const day = 86_400
const root = newRoot()
export const pcrs = { 0: 'a0'.repeat(48), 8: 'a8'.repeat(48) }
const { chainId, registry, returnScript } = instanceFields()
const signer = createLocalSigner(`${'abandon '.repeat(11)}about`, 'regtest')
const hash = '00'.repeat(32)
const finalized = { slot: 1, blockNumber: 1, blockTime: now, root: hash }
const said = { chainId, registry, binding: hash, key: oracles[0].key, finalized }
const word = (value) => uintToHex(value, 32)
const honestModule = createModule({ root, pcrs })

/** A real-format document of the AO's. `module` changes the enclave, and the rest what it says. */
export function attest(kind, { module, nonce, ...changes }) {
  const user_data = encodeStatement(kind, { ...said, sealHash: hash, expiry: null, ...changes })
  const request = { Attestation: { user_data, nonce: nonce ? fromHex(nonce) : null, public_key: null } }
  const answer = module ? createModule({ root, pcrs, ...module }) : honestModule
  return toHex(decode(answer(encode(request))).Attestation.document)
}
const identity = attest('identity', {})

/**
 * The plugin on a real store and signer, in a world that the test scripts: both indexes, a TO and an AO.
 * Nothing runs until `step`, so a test can show that something did not happen.
 */
export async function bench(config = {}) {
  const logger = pino({ level: 'silent' })
  const store = await openStore(scratch(), 'test')
  const loops = new Map()
  const world = {
    height: 200,
    tokens: 0,
    view: { finalized: { timestamp: now }, consistent: true, fresh: true },
    governance: {
      token: `0x${'44'.repeat(20)}`,
      adapters: [],
      t3: 30 * day,
      oracles: [{ key: said.key, attestation: identity }],
      versions: [{ pcr0: pcrs[0], expiry: now + 90 * day }],
      queue: [],
    },
    terms: {
      operatorKey: operator.key,
      oracleKeys: [said.key],
      minT1: 6,
      minT2: 12,
      maxHopFee: 5000,
      minDeposit: 10_000,
      maxDeposits: 10,
    },
    status: (nonce) => ({ key: said.key, attestation: attest('status', { nonce }), declined: null }),
    /** The forks that the node knows. */
    forks: [],
    /** What the check of the registry finds. `trust/registry-check.test.ts` runs the real one, on anvil. */
    registryProblem: undefined,
    /** How often Ethereum was asked for anything. */
    asked: 0,
    redemptions: [],
    sendings: new Map(),
    /** What the TO has registered, and the part of it that is final. */
    head: [],
    records: new Map(),
    trails: new Map(),
    /** Unspent outputs by txid. */
    unspent: new Map(),
    transactions: new Map(),
    /** What the TO was sent, and what the broadcaster was given. */
    calls: [],
    jobs: new Map(),
    finalize(records = world.head) {
      for (const record of records) world.records.set(record.id, record)
    },
  }

  const answers = {
    'ao.status': ({ nonce }) => world.status(nonce),
    'to.terms': () => world.terms,
    'to.reserves': () => ({ reserves: 1_000_000, unpaidRedemptions: 0, surplus: 0 }),
    'to.handOver': () => ({ accepted: true }),
    'to.register'({ instance, deposits }) {
      const vault = vaultOf(encodeInstance(instance))
      world.head = deposits.map(({ resolveChallenge, resolveRebalance, ...coin }) => {
        const covenant = new Covenant(vault, coin)
        const signatures = {
          resolveChallenge,
          resolveRebalance,
          unbond: operator.sign(covenant.spend('unbond').sighash),
        }
        const ids = { id: covenant.id, instanceId: vault.id, account: instance.account }
        return { ...coin, ...ids, status: 'Pending', tweakData: vault.tweakData, overSeizure: 0, signatures }
      })
    },
  }
  const deposit = async (id) => {
    const record = world.records.get(id)
    const trail = world.trails.get(id) ?? { position: 'unknown', moves: [] }
    return record && { record, trail, covenant: covenantOf(record) }
  }
  const due = new Set()
  const context = {
    config: depositorConfig.parse({
      operator_url: 'http://127.0.0.1/to',
      oracle_urls: ['http://127.0.0.1/ao'],
      return_address: addressOf(returnScript, 'regtest'),
      ...config,
    }),
    settings: {
      ...{ chainId, registry, network: 'regtest', preset: presets.regtest, pollMs: 0 },
      nitroRoot: toHex(sha256(fromHex(root.der))),
      directory: scratch(),
    },
    ...{ logger, store, signer, deposit, synced: () => true, reconsider: (id) => due.add(id) },
    alerts: await openAlerts(store, logger),
    loop: (name, run) => loops.set(name, run) && { wake() {} },
    peer: () => ({
      async call({ name }, params) {
        world.calls.push({ name, params })
        if (!answers[name]) throw new Refusal('unavailable', `there is no method ${name}`)
        return answers[name](params)
      },
    }),
    registry: {
      view: () => world.view,
      governance: () => world.governance,
      redemptionCount: () => world.redemptions.length,
      redemptions: async ({ from, limit }) => world.redemptions.slice(from, from + limit),
      record: async (id) => world.records.get(id),
      account: async (account) => ({
        account,
        active: 0,
        order: [...world.records.values()].filter(({ status }) => status === 'Active').map(({ id }) => id),
      }),
    },
    // Read as the token's balance, and as an account with no Active deposits.
    ethereum: {
      async headCall({ to }) {
        world.asked++
        return to === registry ? `0x${[0, 64, 0].map(word).join('')}` : `0x${word(world.tokens)}`
      },
      headStatus: async (id) => world.head.find((record) => record.id === id)?.status,
      forks: () => world.forks,
    },
    sender: {
      sending: async (id) => world.sendings.get(id),
      send: async (id) => world.sendings.set(id, { state: 'pending', hash: `0x${hash}` }).get(id),
    },
    bitcoin: {
      tip: () => ({ height: world.height, hash: word(world.height) }),
      watchScript: async () => {},
      coins: async () => [],
      search: async () => [],
      trail: async (id) => world.trails.get(id),
      unspent: async ({ txid }) => world.unspent.get(txid),
      transaction: async (txid) => ({ hex: world.transactions.get(txid) }),
    },
    broadcaster: {
      submit: async (job) => world.jobs.set(job.id, job),
      cancel: async (id) => world.jobs.delete(id),
      job: (id) => world.jobs.get(id),
      expect() {},
    },
  }
  const state = await plugin.start(context)
  Object.assign(state.registryCheck, {
    standingProblem: async () => world.registryProblem,
    async require() {
      if (world.registryProblem) throw new Refusal('conflict', world.registryProblem)
    },
  })

  return Object.assign(world, {
    answers,
    context,
    account: state.ownership.own.account,
    emit: (name, data) => plugin.events[name](state, data),
    config: context.config,
    close: store.close,
    directory: context.settings.directory,
    alert: (key) => context.alerts.list().find((alert) => alert.key === key),
    sent: (name) => world.calls.filter((call) => call.name === name).map(({ params }) => params),
    call(name, params = {}) {
      const { spec, handle } = plugin.methods.find(({ spec }) => spec.name === `depositor.${name}`)
      return handle(state, spec.params.parse(params))
    },
    /** Runs these loops once each, and after each the duties that were asked for. */
    async step(...names) {
      for (const name of names) {
        await loops.get(name)()
        for (const id of due) if (due.delete(id)) await world.perform(id)
      }
    },
    perform: async (id) => plugin.duty(state, await deposit(id), { height: world.height }),
    /** Takes a deposit through its ceremony's first half, and makes it Active and deep in its vault. */
    async mint(amount) {
      const { instanceId, vaultScript: script } = await world.call('open')
      await world.call('deposit', { instanceId, funding: world.funding([{ script, amount }]) })
      await world.step('ceremonies')
      const record = { ...world.head[0], status: 'Active' }
      world.finalize([record])
      world.trails.set(record.id, {
        position: 'VA',
        height: 100,
        moves: [{ name: 'funding', txid: record.txid, height: 100 }],
      })
      return record
    },
    problem: (id) => state.retries.problem(id),
    /** A funding of these outputs from one unspent coin. */
    funding(outputs, input = { witness: ['01'] }) {
      const txid = toHex(randomBytes(32))
      world.unspent.set(txid, { confirmations: 1 })
      return encodeTransaction({
        version: 2,
        lockTime: 0,
        inputs: [{ txid, vout: 0, sequence: 0, ...input }],
        outputs,
      })
    },
  })
}
