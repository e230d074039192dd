/**
 * How many requests each role makes of its Ethereum endpoints, beacon and execution together, in an idle day.
 *
 * The three roles run as real processes, with one Active deposit, each behind proxies that count. Time runs 96 times
 * as fast as on mainnet: a slot is 125 ms, every period in the config is its default divided by 96, and finality comes
 * once an epoch, 32 blocks at a time. Logs span at most 10 blocks a request, as on a free tier. The count of 15 epochs
 * is scaled to a day's 225. The daily check of the endpoints, about 20 requests, falls outside them.
 */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { tell } from '../../cli/output.ts'
import { health } from '../../daemon/api/methods.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { finalityByEpoch } from '../support/ethereum-epochs.ts'
import { overLogRange } from '../support/ethereum-provider.ts'
import { startEthereumProxy } from '../support/ethereum-proxy.ts'
import { scratch } from '../support/scratch.ts'

const speed = 96
const epochMs = 384_000 / speed
const [warmEpochs, epochs, epochsPerDay] = [5, 15, 225]

export async function run() {
  const devnet = await startDevnet({ directory: scratch() })
  const proxies: any[] = []
  try {
    await new Stage(devnet).deposit([1_000_000])
    const finality = finalityByEpoch(devnet.ethereum)
    const nodes = { depositor: devnet.depositor, to: devnet.to, ao: devnet.oracles[0]!.node }
    const roles: any[] = []
    for (const [role, node] of Object.entries(nodes)) {
      const beacon = await startEthereumProxy(devnet.ethereum.beaconUrl)
      const execution = await startEthereumProxy(devnet.ethereum.executionUrl)
      proxies.push(beacon, execution)
      beacon.set(finality)
      execution.set(
        async ({ name, params, forward }) => (name === 'eth_getLogs' && overLogRange(params[0])) || forward(),
      )
      await node.stop()
      node.config.poll_seconds = 5 / speed
      Object.assign(node.config.ethereum, {
        beacon_urls: [beacon.url],
        execution_urls: [execution.url],
        bump_after_seconds: 36 / speed,
        max_lag_seconds: 60,
      })
      if (role === 'ao') node.config.plugins['ao-relay'].sync_seconds = 30 / speed
      await node.start()
      roles.push({ role, node, lists: [beacon.requests, execution.requests] })
    }

    const finalizedOf = async (node) => (await node.call(health, {})).ethereum.finalized.number
    await sleep(warmEpochs * epochMs)
    for (const role of roles) role.from = await finalizedOf(role.node)
    for (const { lists } of roles) for (const list of lists) list.length = 0
    await sleep(epochs * epochMs)
    const counts = roles.map(({ lists }) => lists.flat().length)
    for (const { role, lists } of roles) {
      const names = lists.flat().map((name) => name.split('/').at(-1))
      const shares = [...new Set(names)].map(
        (name) => `${names.filter((other) => other === name).length} ${name}`,
      )
      tell(`${role}, in ${epochs} epochs: ${shares.join(', ')}`)
    }
    // A node that had stopped following would ask for little.
    for (const { node, from } of roles) assert.ok((await finalizedOf(node)) - from >= (epochs - 1) * 32)
    return roles.map(({ role }, index) => ({
      name: `idle-requests-${role}`,
      ours: (counts[index] * epochsPerDay) / epochs,
      peer: null,
      peerName: null,
      unit: 'requests a day',
    }))
  } finally {
    await devnet.stop()
    await Promise.all(proxies.map((proxy) => proxy.stop()))
  }
}
