/** Real contracts on anvil, the simulated Nitro root and KMS, and enclaves that run in this process on a clock of their own. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { privateKeyToAccount } from 'viem/accounts'
import { connectBeacon } from '../../daemon/ethereum/beacon.ts'
import { joinSources } from '../../daemon/ethereum/live.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { measure, platformOf, startNitro } from '../../devnet/enclave.ts'
import { startEthereum } from '../../devnet/ethereum.ts'
import { simulatedPlatform } from '../../devnet/nitro/platform.ts'
import { waitFor } from '../../devnet/wait.ts'
import { runEnclave } from '../../enclave/run.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import { callEnclave, EnclaveRefusal } from '../../protocol/enclave/call.ts'
import { signCheckpoint } from '../../protocol/enclave/checkpoint.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { importReleased } from './release.ts'
import { scratch } from './scratch.ts'

process.env.AWS_EC2_METADATA_DISABLED = 'true'

export const day = 86_400
export const nowSeconds = () => Math.floor(Date.now() / 1000)

/** Asserts that the enclave itself refused, with this cause. */
export const refuses = (call, cause) =>
  assert.rejects(call, (error: Error) => {
    assert.ok(error instanceof EnclaveRefusal, `not the enclave's refusal: ${error.stack}`)
    assert.match(error.message, cause)
    return true
  })

/** Starts the chains and AWS. The default image is listed for 90 days. */
export async function startWorld({ t3 = 30 * day } = {}) {
  const ethereum = await startEthereum({ directory: scratch() })
  const nitro = await startNitro()
  // Long enough that every new key is first denied. The tests of the delay itself set their own.
  nitro.kms.settings.delayMs = 50
  const servers: any[] = []
  const stop = async () => {
    for (const server of servers) server.close()
    await Promise.all([ethereum.stop(), nitro.stop()])
  }
  const [governor, operator] = ethereum.accounts as any
  const deploy = (delay = t3) =>
    deployContracts({
      url: ethereum.executionUrl,
      governorKey: governor.privateKey,
      operator: operator.address,
      t3: delay,
    })
  const contracts = await deploy().catch((error) => stop().then(() => Promise.reject(error)))
  const { chainId, registry } = contracts
  const beacon = connectBeacon(ethereum.beaconUrl, { timeoutMs: 60_000 })
  const source = joinSources(beacon, contracts.execution)
  const config: any = { version: 1, chain: ethereum.chain, registry, checkpointSigners: [operator.address] }

  /** Lists an image's version, and finalizes that. */
  async function list(image = {}, expiry = nowSeconds() + 90 * day) {
    await contracts.govern(
      governanceCalls.setVersion(registry, { pcr0: measure({ config, ...image }).pcr0, expiry }),
    )
    await ethereum.finalize()
    return expiry
  }

  /** A checkpoint as the TO signs it, with any fields changed first. */
  async function signed({ signer = operator, root = ethereum.checkpoint, ...changes } = {}) {
    const { data }: any = await beacon.ask({ kind: 'bootstrap', root })
    const { genesisValidatorsRoot } = ethereum.chain
    const slot = Number(data.header.beacon.slot)
    return signCheckpoint({ chainId, registry, genesisValidatorsRoot, slot, root, ...changes }, (hash) =>
      privateKeyToAccount(signer.privateKey).sign({ hash: toEthHex(hash) }),
    )
  }

  /** A new enclave with no state. `changes` replace parts of its platform. An image that is `released` runs the first release's program. */
  async function boot(image = {}, changes = {}) {
    const whole: any = { config, ...image }
    const socket = whole.socket ?? join(scratch(), 'enclave.sock')
    const server = createServer()
    const connections: Socket[] = []
    const end = () => {
      server.close()
      for (const connection of connections) connection.destroy()
    }
    servers.push({ close: end })
    const clock: { aheadSeconds: number; stoppedAt?: number } = { aheadSeconds: 0 }
    const now = () => (clock.stoppedAt ?? Date.now() / 1000 + clock.aheadSeconds) * 1000
    const platform = {
      ...simulatedPlatform({ ...platformOf(nitro, whole, socket), now }),
      async listen(accept) {
        server.on('connection', (connection) => connections.push(connection)).on('connection', accept)
        await once(server.listen(socket), 'listening')
      },
      ...changes,
    }
    const run = whole.released ? (await importReleased('enclave/run.js')).runEnclave : runEnclave
    await run(platform, whole.config)
    const call = (method, params, through = source): Promise<any> =>
      callEnclave(connect(socket), method, params, through)
    return {
      ...measure(whole),
      socket,
      clock,
      platform,
      connections,
      end,
      call,
      status: () => call('status', { nonce: '01' }),
    }
  }

  /** A new enclave whose light client runs. */
  async function synced(image = {}, changes = {}) {
    const enclave = await boot(image, changes)
    await enclave.call('checkpoint', { signed: await signed() })
    return enclave
  }

  /** A new enclave with a key: a new one, or the one given. */
  async function keyed(image = {}, sealed?) {
    const enclave = await synced(image)
    if (sealed) await enclave.call('restore', { identity: sealed, credentials: nitro.aws.credentials })
    const identity = sealed ?? (await enclave.call('init', nitro.aws))
    return { ...enclave, identity, key: identity.key }
  }

  /** Syncs an enclave to a finalized block of at least this time, and past all that is mined. */
  async function syncTo(enclave, blockTime = 0) {
    const { number } = await ethereum.finalize()
    return waitFor(
      'a later finalized block',
      async () => {
        const { finalized } = await enclave.call('sync', {})
        return finalized.blockNumber >= number && finalized.blockTime >= blockTime && finalized
      },
      { pollMs: 200 },
    )
  }

  await list()
  const trust = { root: nitro.root, chainId, registry, pcr8: measure({ config }).pcr8 }
  return {
    ethereum,
    nitro,
    contracts,
    operator,
    source,
    config,
    trust,
    deploy,
    list,
    signed,
    boot,
    synced,
    keyed,
    syncTo,
    stop,
  }
}
