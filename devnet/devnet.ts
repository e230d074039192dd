import { join, resolve } from 'node:path'
import * as methods from '../daemon/api/methods.ts'
import type { ImageConfig } from '../protocol/enclave/image-config.ts'
import type { Sats, XOnlyKey } from '../protocol/units.ts'
import { type ChainOptions, type Chains, startChains, together } from './chains.ts'
import { type Enclave, startEnclave } from './enclave.ts'
import { Explorer } from './explorer.ts'
import { createNode, type Keys, keysTable, type Node, newKeys, type Tables } from './node.ts'
import { acceptOracle, publishRelease } from './oracle.ts'
import { freePort } from './process.ts'
import { waitFor } from './wait.ts'

/** Changes a node's config before its first start. */
export type Configure = (config: Tables, name: string, chains: Chains) => void | Promise<void>

/** How a devnet differs from the usual. */
export interface DevnetOptions extends ChainOptions {
  /** How many AOs run; one unless given. Their nodes are named `ao`, `ao2` and so on. */
  oracles?: number
  configure?: Configure
}

/** An accepted AO. */
export interface Oracle {
  key: XOnlyKey
  node: Node
  enclave: Enclave
}

/** Both chains, and a node for each role. Bitcoin blocks come only when they are mined. */
export interface Devnet extends Chains {
  directory: string
  explorer: Explorer
  image: ImageConfig
  to: Node
  oracles: Oracle[]
  depositor: Node
  /** Starts one more depositor's node, with funded keys of its own. Without `config.keys` it is watch-only. Mines a block. */
  addNode(name: string, configure?: Configure): Promise<Node>
  stop(): Promise<void>
}

const feeCoins = { count: 8, amount: 2_000_000 as Sats }

function baseConfig({ bitcoind, ethereum, contracts, nitro }: Chains, port: number, plugins: Tables): Tables {
  return structuredClone({
    network: 'regtest',
    poll_seconds: 0.25,
    nitro_root: nitro.root,
    bitcoin: bitcoind.config,
    ethereum: { ...ethereum.config, registry: contracts.registry },
    keys: keysTable(),
    rpc: { port, allow_public: !plugins['depositor-watch'] },
    plugins,
  })
}

function relayTable({ nitro: { aws } }: Chains, enclave: Enclave, checkpointFile: string): Tables {
  return {
    enclave_socket: enclave.socket,
    checkpoint_file: checkpointFile,
    aws_region: aws.region,
    aws_account: aws.account,
    aws_access_key_id: aws.credentials.accessKeyId,
    aws_secret_access_key: aws.credentials.secretAccessKey,
    sync_seconds: 2,
  }
}

async function fund({ bitcoind, ethereum }: Chains, nodes: Node[]): Promise<void> {
  const coinsOf = ({ keys }: Node) =>
    Array(feeCoins.count).fill({ script: keys.feeScript, amount: feeCoins.amount })
  await bitcoind.send(nodes.flatMap(coinsOf))
  await bitcoind.mine()
  for (const { keys } of nodes) await ethereum.fund(keys.address)
}

async function assemble(
  options: DevnetOptions,
  keep: Parameters<typeof startChains>[2],
): Promise<Omit<Devnet, 'stop'>> {
  const { directory } = options
  const operatorKeys = await newKeys()
  const chains = await startChains(options, operatorKeys.address, keep)
  const explorer = new Explorer(chains.bitcoind, await chains.bitcoind.height())
  const checkpointFile = join(directory, 'checkpoint.json')
  const image = await publishRelease(chains, checkpointFile)

  async function create(
    name: string,
    plugins: Tables,
    own: { keys?: Keys; configure?: Configure } = {},
  ): Promise<Node> {
    const config = baseConfig(chains, await freePort(), plugins)
    for (const configure of [options.configure, own.configure]) await configure?.(config, name, chains)
    return keep(
      await createNode({
        name,
        config,
        keys: own.keys ?? (await newKeys()),
        directory: join(directory, name),
      }),
    )
  }

  const to = await create('to', { to: {} }, { keys: operatorKeys })
  const names = Array.from({ length: options.oracles ?? 1 }, (_, index) => (index ? `ao${index + 1}` : 'ao'))
  const relays = await together(
    names.map(async (name) => {
      const place = { nitro: chains.nitro, config: image, directory: join(directory, `${name}-enclave`) }
      const enclave = keep(await startEnclave(place))
      return {
        enclave,
        node: await create(name, { 'ao-relay': relayTable(chains, enclave, checkpointFile) }),
      }
    }),
  )
  const createDepositor = async (name: string, configure?: Configure): Promise<Node> => {
    const table = {
      operator_url: to.url,
      oracle_urls: relays.map(({ node }) => node.url),
      return_address: await chains.bitcoind.call('getnewaddress', name, 'bech32m'),
      t1_blocks: 12,
      t2_blocks: 24,
    }
    return create(name, { 'depositor-watch': table }, { configure })
  }
  const depositor = await createDepositor('depositor')
  const nodes = [to, depositor, ...relays.map(({ node }) => node)]
  await fund(chains, nodes)
  await together(nodes.map((node) => node.start()))

  const oracles: Oracle[] = []
  for (const relay of relays) oracles.push({ ...relay, key: await acceptOracle(chains, relay) })
  for (const node of nodes) {
    const listed = async (): Promise<number> => (await node.call(methods.governance, {})).oracles.length
    await waitFor(`${node.name} to see the AOs`, async () => (await listed()) === oracles.length)
    await node.ready()
  }

  async function addNode(name: string, configure?: Configure): Promise<Node> {
    const node = await createDepositor(name, configure)
    await fund(chains, [node])
    await node.start()
    await node.ready()
    return node
  }
  return { ...chains, directory, explorer, image, to, oracles, depositor, addNode }
}

/** Starts a devnet in a new folder. It resolves once a deposit can be made. */
export async function startDevnet(options: DevnetOptions): Promise<Devnet> {
  const parts: { stop(): Promise<void> }[] = []
  const stop = async (): Promise<void> => void (await together(parts.splice(0).map((part) => part.stop())))
  try {
    const devnet = await assemble({ ...options, directory: resolve(options.directory) }, (part) => {
      parts.push(part)
      return part
    })
    return { ...devnet, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
