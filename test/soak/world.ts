/** A devnet whose nodes reach everything through links that can be broken. */
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { builtFile } from '../../config/package-root.ts'
import { bitcoin, Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { startBitcoindProxy } from '../support/bitcoind-proxy.ts'
import { startEthereumProxy } from '../support/ethereum-proxy.ts'

/** Passes ZMQ on, or swallows it with the connection still up. */
async function startZmqProxy(target: string) {
  const sockets = new Set<any>()
  const server = createServer((near) => {
    const far = connect(Number(new URL(target).port), '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.on('data', (data) => proxy.silent || to.write(data))
      from.on('error', () => {}).on('close', () => sockets.delete(from) && to.destroy())
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const proxy = {
    url: `tcp://127.0.0.1:${(server.address() as any).port}`,
    silent: false,
    async stop() {
      for (const socket of sockets) socket.destroy()
      await once(server.close(), 'close')
    },
  }
  return proxy
}

/** The places at which a role is made blind, for `--break`. */
export const blindSpots = { to: ['UTA'], 'ao-relay': ['UCA', 'RCA'] }

function breakRole(plugins, role: string, directory: string) {
  const module = join(directory, 'broken.mjs')
  writeFileSync(
    module,
    `import role from ${JSON.stringify(builtFile(`plugins/${role}/plugin.js`))}
const isHidden = ({ trail }) => ${JSON.stringify(blindSpots[role])}.includes(trail.position)
export default { ...role, duty: (state, deposit, view) => (isHidden(deposit) ? undefined : role.duty(state, deposit, view)) }
`,
  )
  plugins[role].module = module
}

export async function startWorld(directory: string, broken?: string) {
  const links = {
    beacon: [] as any[],
    execution: [] as any[],
    bitcoind: new Map<string, any>(),
    zmq: [] as any[],
  }
  const stopLinks = () =>
    Promise.all(
      [...links.beacon, ...links.execution, ...links.bitcoind.values(), ...links.zmq].map((link) =>
        link.stop(),
      ),
    )

  async function configure(config, name, { bitcoind, ethereum }) {
    while (links.beacon.length < 2) links.beacon.push(await startEthereumProxy(ethereum.beaconUrl))
    while (links.execution.length < 2) links.execution.push(await startEthereumProxy(ethereum.executionUrl))
    if (links.zmq.length === 0) links.zmq.push(await startZmqProxy(bitcoind.zmqUrl))
    links.bitcoind.set(name, await startBitcoindProxy(bitcoind))
    config.poll_seconds = 0.5
    config.bitcoin = { ...links.bitcoind.get(name).config, zmq_url: links.zmq[0].url, timeout_seconds: 5 }
    Object.assign(config.ethereum, {
      beacon_urls: links.beacon.map(({ url }) => url),
      execution_urls: links.execution.map(({ url }) => url),
      timeout_seconds: 3,
    })
    const { plugins } = config
    // The soak is one stranger that deposits all day, and leaves a ceremony unfunded whenever a disk is lost in it.
    if (plugins.to)
      Object.assign(plugins.to, {
        ceremonies_per_minute: 1000,
        unfunded_ceremonies_per_account: 1000,
        unfunded_gas_per_day: 1e12,
      })
    if (broken && plugins[broken]) breakRole(plugins, broken, directory)
  }

  let devnet
  const stop = async () => void (await Promise.all([devnet?.stop(), stopLinks()]))
  try {
    devnet = await startDevnet({ directory, configure, bitcoindArgs: ['-persistmempool=0'] })
    const holder = new Stage(devnet)
    const borrower = new Stage(devnet, await devnet.addNode('borrower'))
    const [{ node: ao, enclave }] = devnet.oracles
    const nodes = [devnet.to, ao, holder.depositor, borrower.depositor]
    const reserves = (await holder.reserves()).script
    await devnet.bitcoind.send([
      { script: reserves, amount: bitcoin },
      ...nodes.flatMap(({ keys }) => Array(40).fill({ script: keys.feeScript, amount: bitcoin / 10 })),
    ])
    await devnet.bitcoind.mine()
    /** What a block must be paid, in sat/vB. */
    const market = { rate: 0 }
    return { devnet, holder, borrower, ao, enclave, nodes, links, reserves, market, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
