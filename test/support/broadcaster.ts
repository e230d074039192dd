import { taprootTweakPrivKey } from '@scure/btc-signer/utils.js'
import { pino } from 'pino'
import { Registry } from 'prom-client'
import { signSchnorr, xOnlyPointFromScalar } from 'tiny-secp256k1'
import { feesConfig } from '../../config/fees.ts'
import { openAlerts } from '../../daemon/alerts.ts'
import { BitcoindError } from '../../daemon/bitcoin/rpc.ts'
import { startBroadcaster } from '../../daemon/broadcaster/broadcaster.ts'
import { createHealth } from '../../daemon/health.ts'
import { startBitcoind } from '../../devnet/bitcoind.ts'
import { waitFor } from '../../devnet/wait.ts'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import { fromHex, sha256, toHex } from '../../protocol/bytes.ts'
import { startFollower } from './bitcoin-follower.ts'
import { mineAtRate } from './fee-market.ts'
import { scratch } from './scratch.ts'

const running = new Set<any>()
let wallets = 0

/** The Bitcoin keys of a name. It signs with libsecp256k1, since a mass exit takes thousands of signatures. */
export function signerOf(name): any {
  const secret = (key) => sha256(Buffer.from(`${name} ${key}`))
  const tweaked = {}
  const sign = (key, digest) => toHex(signSchnorr(fromHex(digest), key))
  return {
    operatorSecret: secret('operator'),
    publicKey: async (key) => toHex(xOnlyPointFromScalar(secret(key))),
    signScriptPath: async (key, digest) => sign(secret(key), digest),
    async signKeyPath(key, digest) {
      tweaked[key] ??= taprootTweakPrivKey(secret(key))
      return sign(tweaked[key], digest)
    },
  }
}

/** The script of one of a signer's keys. */
export const scriptOfKey = async (signer, key) => keyPathScript(await signer.publicKey(key))

export const until = (what, check) => waitFor(what, check, { pollMs: 5 })

/** A broadcaster on a real follower and store. It has new keys unless `name` is given, and a fee coin of each of `coins`. */
export async function startNode(bitcoind, options: any = {}) {
  const { name = `wallet ${++wallets}`, coins = [], pollMs = 20, directory } = options
  const keys = options.keys ?? signerOf(name)
  const script = await scriptOfKey(keys, 'fees')
  if (coins.length > 0) {
    const { hex } = await bitcoind.fund(coins.map((amount) => ({ script, amount })))
    await bitcoind.mineOnly([hex])
  }
  const follower = await startFollower(bitcoind, { directory, pollMs: 100 })
  const logger = pino({ level: process.env.BSAD_TEST_LOG ?? 'silent' })
  const alerts = await openAlerts(follower.store, logger)
  const health = createHealth(logger)
  const metrics = new Registry()
  const counts = { signatures: 0, rounds: 0 }
  const signKeyPath = (key, digest) => {
    counts.signatures++
    return keys.signKeyPath(key, digest)
  }
  const broadcaster: Awaited<ReturnType<typeof startBroadcaster>> = await (options.start ?? startBroadcaster)(
    {
      config: feesConfig.parse(options.config ?? {}),
      network: 'regtest',
      bitcoin: {
        ...follower,
        rpc: options.wrapRpc?.(follower.rpc) ?? follower.rpc,
        ...options.wrapBitcoin?.(follower),
      },
      signer: options.watchOnly ? undefined : { ...keys, signKeyPath, ...options.signer },
      store: follower.store,
      logger,
      health: {
        ...health,
        report(part, problem) {
          if (part === 'broadcaster' && !problem) counts.rounds++
          health.report(part, problem)
        },
      },
      alerts,
      metrics,
      pollMs,
      patienceMs: options.patienceMs,
    },
  )
  const node = {
    ...broadcaster,
    name,
    keys,
    script,
    counts,
    metrics,
    directory: follower.directory,
    alert: (key) => alerts.list().find((alert) => alert.key === key),
    problem: () => health.checks().find((check) => check.name === 'broadcaster')?.problem,
    settled: () => follower.eventsNamed('broadcast.settled'),
    /** From the log, which also has what was settled while it started. */
    lastSettled: async () =>
      (await follower.store.eventsAfter(0, 1000)).findLast(({ name }) => name === 'broadcast.settled')?.data,
    /** Waits until it has done all that bitcoind's present tip and mempool call for. */
    async rested() {
      await follower.synced()
      const from = counts.rounds
      await until('the broadcaster to rest', () => counts.rounds > from + 1)
    },
    /** Mines a block of what pays `rate`, and lets the broadcaster answer it. */
    async mine(rate) {
      const mined = await mineAtRate(bitcoind, rate)
      await node.rested()
      return mined
    },
    /** Submits, and gives the job's state once it has been worked on. */
    async send(job) {
      await broadcaster.submit(job)
      await node.rested()
      return broadcaster.job(job.id) as any
    },
    async stop() {
      if (!running.delete(node)) return
      await broadcaster.stop()
      await follower.stop()
    },
  }
  running.add(node)
  await follower.synced()
  if (coins.length > 0) await until('the fee coins', () => broadcaster.feeCoins().total > 0)
  return node
}

/** Gives the enclosing suite one bitcoind, and each of its tests an empty mempool and no node left running. */
export function useBitcoind(args: string[] = []) {
  const bitcoind: any = {}
  before(async () => Object.setPrototypeOf(bitcoind, await startBitcoind({ directory: scratch(), args })))
  afterEach(async () => {
    await Promise.all([...running].map((node) => node.stop()))
    await bitcoind.mine()
  })
  after(() => bitcoind.stop())
  return bitcoind
}

/** A `wrapRpc` that puts `answer(method, params, forward)` before every call, also within a batch. A `BitcoindError` is a refusal. */
export const intercepting = (answer) => (rpc) => {
  const call = async (method, params, options?) =>
    answer(method, params, (other = params) => rpc.call(method, other, options))
  const outcome = ([method, params]) =>
    call(method, params).catch((error) => (error instanceof BitcoindError ? error : Promise.reject(error)))
  return { ...rpc, call, batch: (calls) => Promise.all(calls.map(outcome)) }
}

/** The fields of a job that must confirm within some blocks. */
export const dueIn = async (bitcoind, blocks) => ({ deadline: (await bitcoind.height()) + blocks })
