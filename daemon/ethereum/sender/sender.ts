import { formatEther } from 'viem/utils'
import type { EthereumConfig } from '../../../config/ethereum.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'
import type { Chain } from '../../../protocol/light-client/chain.ts'
import type { Call } from '../../../protocol/registry/records.ts'
import type { Alerts } from '../../alerts.ts'
import type { Health } from '../../health.ts'
import type { Signer } from '../../keys/interface.ts'
import { startLoop } from '../../loop.ts'
import type { Store } from '../../store/store.ts'
import type { Failover } from '../failover.ts'
import type { Registry, Sender, Sending } from '../interface.ts'
import { connectAccount } from './account.ts'
import { type ConfirmParts, confirmCalls, nextNonce } from './confirm.ts'
import { type Outgoing, openOutbox } from './outbox.ts'
import { capFor, capped } from './price.ts'
import { stuckCalls, type Unsent } from './watch.ts'

/** This alert stands until the next call is sent. */
const abandonedKey = 'ethereum.abandoned'
const stuckKey = 'ethereum.stuck'
/** A call is reported once it has waited through this many replacements, and this long. */
const patience = { bumps: 5, leastMs: 5000 }

function sendingOf({ mined, versions, gas, problem }: Outgoing): Sending {
  if (mined) return { state: mined.succeeded ? 'mined' : 'reverted', hash: mined.hash, gas: mined.gasUsed }
  return { state: 'pending', hash: versions[0]?.hash as Sending['hash'], gas, ...(problem && { problem }) }
}

/** Starts the sender, and takes up the calls that were not final when the daemon last ran. */
export async function startSender(options: {
  config: EthereumConfig
  chain: Chain
  signer: Signer
  failover: Failover
  registry: Pick<Registry, 'view'>
  store: Store
  health: Health
  alerts: Alerts
  pollMs: number
}): Promise<Sender & { stop(): Promise<void> }> {
  const { config, chain, signer, health, alerts } = options
  const budget = {
    perGas: BigInt(Math.round(config.max_fee_gwei * 1e9)),
    perTransaction: BigInt(Math.round(config.max_fee_ether * 1e9)) * 10n ** 9n,
  }
  const bumpAfterMs = config.bump_after_seconds * 1000
  const patienceMs = Math.max(patience.bumps * bumpAfterMs, patience.leastMs)
  const account = connectAccount(options.failover, chain, await signer.ethereumAddress())
  const outbox = await openOutbox(options.store, signer, chain.chainId)
  const starting = new Map<string, Promise<Outgoing>>()
  const unsent = new Map<string, Unsent>()
  let balanceRead: { at: number; finalized?: number } | undefined
  // A restart must not silence the alert.
  if (alerts.list().some(({ key }) => key === stuckKey))
    for (const outgoing of outbox.all()) outgoing.since -= patienceMs

  const parts: ConfirmParts = {
    outbox,
    account,
    budget,
    bumpAfterMs,
    registry: config.registry,
    onAbandon: ({ id, versions }) =>
      alerts.raise({
        key: abandonedKey,
        severity: 'warning',
        message: `the Ethereum call ${JSON.stringify(id)} (${versions[0]?.hash}) lost its nonce and has no receipt: check that it did not run, then ask for it again`,
      }),
  }

  async function watchBalance(finalized?: number): Promise<void> {
    if (balanceRead && performance.now() - balanceRead.at < bumpAfterMs) return
    // An idle account is looked at once for each finalized block.
    if (balanceRead && balanceRead.finalized === finalized && outbox.all().length === 0) return
    const low = Number(formatEther(await account.balance())) < config.low_balance_ether
    // An account that has never sent anything, such as an oracle's, needs no ether.
    const warn = low && (outbox.all().length > 0 || (await account.nonce('latest')) > 0)
    balanceRead = { at: performance.now(), finalized }
    const message = `${account.address} holds less than ${config.low_balance_ether} ether for gas: send it more`
    const key = 'ethereum.low-balance'
    await (warn ? alerts.raise({ key, severity: 'warning', message }) : alerts.clear(key))
  }

  const loop = startLoop({
    pollMs: options.pollMs,
    async run() {
      const finalized = options.registry.view().finalized?.number
      const problem = outbox.all().length > 0 ? await confirmCalls(parts, finalized) : undefined
      await watchBalance(finalized)
      health.report('ethereum.sender', problem)
    },
    onError: (error) => health.report('ethereum.sender', messageOf(error)),
  })

  const watch = startLoop({
    pollMs: options.pollMs,
    async run() {
      const now = performance.now()
      // Nobody is asking for these any more.
      for (const [id, { failedAt = now }] of unsent) if (now - failedAt > patienceMs) unsent.delete(id)
      const message = stuckCalls({ outbox, unsent }, patienceMs, now)
      await (message
        ? alerts.raise({ key: stuckKey, severity: 'critical', message })
        : alerts.clear(stuckKey))
    },
    onError: (error) => health.report('ethereum.sender', messageOf(error)),
  })

  async function sign(id: string, call: Call): Promise<Outgoing> {
    const gas = await account.gasFor(call)
    const [count, market] = await Promise.all([account.nonce('pending'), account.price()])
    const price = capped(market, capFor(budget, gas))
    return outbox.record(() => ({ id, call, nonce: nextNonce(outbox, count), gas, price }))
  }

  async function start(id: string, { to, data }: Call): Promise<Outgoing> {
    const tries: Unsent = { since: performance.now(), ...unsent.get(id), failedAt: undefined }
    unsent.set(id, tries)
    const outgoing = await sign(id, { to, data }).catch((error) => {
      Object.assign(tries, { failedAt: performance.now(), problem: messageOf(error) })
      // A revert is an answer, and its caller's to judge.
      if (error instanceof Refusal && error.kind === 'conflict') unsent.delete(id)
      throw error
    })
    unsent.delete(id)
    // It is on disk, so the loop sees to it if this fails.
    await account.broadcast(outgoing).catch((error) => {
      outgoing.problem = messageOf(error)
    })
    await alerts.clear(abandonedKey)
    return outgoing
  }

  return {
    async send(id, call) {
      const known = outbox.get(id)
      if (known) return sendingOf(known)
      const started = starting.get(id) ?? start(id, call).finally(() => starting.delete(id))
      starting.set(id, started)
      return sendingOf(await started)
    },
    async sending(id) {
      const outgoing = outbox.get(id)
      return outgoing && sendingOf(outgoing)
    },
    async stop() {
      await Promise.allSettled([loop.stop(), watch.stop(), ...starting.values()])
    },
  }
}
