import { formatEther } from 'viem/utils'
import type { EthereumConfig } from '../../../config/ethereum.ts'
import { messageOf } from '../../../protocol/errors.ts'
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
import { type Outgoing, openOutbox } from './outbox.ts'
import { nextNonce, type Pursuit, pursue } from './pursue.ts'

/** This alert stands until the next call is sent. */
const abandonedKey = 'ethereum.abandoned'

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
  const cap = BigInt(Math.round(config.max_fee_gwei * 1e9))
  const bumpAfterMs = config.bump_after_seconds * 1000
  const account = connectAccount(options.failover, chain, await signer.ethereumAddress(), cap)
  const outbox = await openOutbox(options.store, signer, chain.chainId)
  const starting = new Map<string, Promise<Outgoing>>()
  let balanceReadAt = Number.NEGATIVE_INFINITY

  const pursuit: Pursuit = {
    outbox,
    account,
    cap,
    bumpAfterMs,
    registry: config.registry,
    onAbandon: ({ id, versions }) =>
      alerts.raise({
        key: abandonedKey,
        severity: 'warning',
        message: `the Ethereum call ${JSON.stringify(id)} (${versions[0]?.hash}) lost its nonce and has no receipt: check that it did not run, then ask for it again`,
      }),
  }

  async function watchBalance(): Promise<void> {
    if (performance.now() - balanceReadAt < bumpAfterMs) return
    const low = Number(formatEther(await account.balance())) < config.low_balance_ether
    // An account that has never sent anything, such as an oracle's, needs no ether.
    const warn = low && (outbox.all().length > 0 || (await account.nonce('latest')) > 0)
    balanceReadAt = performance.now()
    const message = `${account.address} holds less than ${config.low_balance_ether} ether for gas: send it more`
    const key = 'ethereum.low-balance'
    await (warn ? alerts.raise({ key, severity: 'warning', message }) : alerts.clear(key))
  }

  async function watchCalls(): Promise<void> {
    const { finalized } = options.registry.view()
    const round = outbox.all().length > 0 ? await pursue(pursuit, finalized?.number) : undefined
    const key = 'ethereum.stuck'
    if (round?.stuck) await alerts.raise({ key, severity: 'critical', message: `Ethereum ${round.stuck}` })
    else if (!round?.waiting || round.bumped) await alerts.clear(key)
  }

  const loop = startLoop({
    pollMs: options.pollMs,
    async run() {
      await watchCalls()
      await watchBalance()
      health.report('ethereum.sender')
    },
    onError: (error) => health.report('ethereum.sender', messageOf(error)),
  })

  async function start(id: string, { to, data }: Call): Promise<Outgoing> {
    const call = { to, data }
    const gas = await account.gasFor(call)
    const [count, price] = await Promise.all([account.nonce('pending'), account.price()])
    const outgoing = await outbox.record(() => ({ id, call, nonce: nextNonce(outbox, count), gas, price }))
    // It is on disk, so the loop sees to it if this fails.
    await account.broadcast(outgoing).catch(() => {})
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
      await Promise.allSettled([loop.stop(), ...starting.values()])
    },
  }
}
