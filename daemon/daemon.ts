import type { Logger } from 'pino'
import { Registry as Metrics } from 'prom-client'
import { type Config, trustOf } from '../config/schema.ts'
import { presets } from '../protocol/covenant/presets.ts'
import { openAlerts } from './alerts.ts'
import { startApi } from './api/api.ts'
import { followBitcoin } from './bitcoin/follower.ts'
import { startBroadcaster } from './broadcaster/broadcaster.ts'
import { pathsIn } from './data-dir.ts'
import { joinDeposits } from './deposits.ts'
import { followEthereum } from './ethereum/follower.ts'
import { createHealth } from './health.ts'
import { startHost } from './host/host.ts'
import type { LoadedPlugin } from './host/runner.ts'
import { unlockSigner } from './keys/unlock.ts'
import { openStore } from './store/store.ts'

/** A running node. */
export interface Daemon {
  /** Settles when the daemon must stop: with the cause if its database failed, with nothing if it was asked to. */
  ended: Promise<Error | undefined>
  stop(): Promise<void>
}

interface Part {
  stop(): Promise<void>
}

/** Starts every part, each on those before it. No upstream needs to be up: one that is down shows in the health. */
async function startParts(
  config: Config,
  plugins: LoadedPlugin[],
  logger: Logger,
  keep: <Started extends Part>(part: Started) => Started,
): Promise<Daemon['ended'][]> {
  const { network } = config
  const layout = pathsIn(config.data_dir)
  const { root: nitroRoot, ...registryId } = trustOf(config)
  // First, because its lock keeps a second daemon from touching any other file.
  const store = await openStore(
    layout.database,
    `${network} and ${registryId.registry} on chain ${registryId.chainId}`,
  )
  keep({ stop: store.close })

  const signer = config.keys && (await unlockSigner(config.keys, network))
  const pollMs = config.poll_seconds * 1000
  const alerts = await openAlerts(store, logger)
  const common = {
    network,
    signer,
    store,
    logger,
    alerts,
    pollMs,
    health: createHealth(logger),
    metrics: new Metrics(),
  }

  const { registry, ethereum, sender } = keep(
    await followEthereum({ ...common, config: config.ethereum, checkpointFile: layout.checkpoint }),
  )
  const bitcoin = keep(await followBitcoin({ ...common, config: config.bitcoin, registry }))
  const broadcaster = keep(await startBroadcaster({ ...common, config: config.fees, bitcoin }))
  const deposits = joinDeposits(registry, bitcoin)
  const settings = {
    ...registryId,
    network,
    pollMs,
    preset: presets[network],
    nitroRoot,
    directory: layout.plugins,
  }
  const chains = { ...common, registry, bitcoin, broadcaster }
  const host = keep(startHost(plugins, { ...chains, settings, deposits, ethereum, sender }))

  let shutdown = (): void => {}
  const asked = new Promise<undefined>((resolve) => {
    shutdown = () => resolve(undefined)
  })
  const address = await signer?.ethereumAddress()
  keep(
    await startApi({
      ...chains,
      config,
      registryId,
      address,
      synced: deposits.synced,
      plugins: host,
      shutdown,
    }),
  )
  logger.info({ network, ...registryId, plugins: host.names }, 'started')
  return [asked, store.failed]
}

/** Starts a node. If a part refuses to start, those before it are stopped. */
export async function startDaemon(config: Config, plugins: LoadedPlugin[], logger: Logger): Promise<Daemon> {
  const parts: Part[] = []
  const keep = <Started extends Part>(part: Started): Started => {
    parts.unshift(part)
    return part
  }
  async function stop(): Promise<void> {
    for (const part of parts.splice(0))
      await part.stop().catch((err) => logger.error({ err }, 'a part did not stop cleanly'))
  }
  try {
    return { ended: Promise.race(await startParts(config, plugins, logger, keep)), stop }
  } catch (error) {
    await stop()
    throw error
  }
}
