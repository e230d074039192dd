import { type BitcoinConfig, bitcoindsOf } from '../../config/bitcoin.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { Network } from '../../protocol/units.ts'
import type { Finding } from '../health.ts'
import { subscribeToBlocks } from './announcements.ts'
import { askNode, unfitness } from './node-info.ts'
import { connectionFindings, setupFindings } from './requirements.ts'
import { BitcoindError, type BitcoindRpc, createBitcoindRpc, rpcCodes } from './rpc.ts'

const handshakeMs = 3000

const portOf = (address: string): string | undefined => /:(\d+)$/.exec(address)?.[1]

/** Whether a ZMQ publisher answers at the address. */
async function shakesHands(url: string): Promise<boolean> {
  let socket: { close(): void } | undefined
  let timer: NodeJS.Timeout | undefined
  try {
    return await new Promise((resolve) => {
      timer = setTimeout(resolve, handshakeMs, false)
      socket = subscribeToBlocks(url, () => resolve(true))
    })
  } finally {
    clearTimeout(timer)
    socket?.close()
  }
}

type Offer = { type: string; address: string }

/** What bitcoind publishes. Undefined if it may not be asked, which the daemon never does. */
function askOffers(rpc: BitcoindRpc): Promise<Offer[] | undefined> {
  // A bitcoind that was built without ZMQ has no such method.
  return rpc
    .call<Offer[]>('getzmqnotifications')
    .catch((error) =>
      error instanceof BitcoindError && error.code === rpcCodes.noSuchMethod ? [] : undefined,
    )
}

async function probeZmq(
  rpc: BitcoindRpc,
  table: string,
  url: string | undefined,
): Promise<Omit<Finding, 'name'>> {
  const offers = await askOffers(rpc)
  const offered = offers?.filter(({ type }) => type === 'pubhashblock').map(({ address }) => address)
  if (offered?.length === 0) {
    return {
      problem: 'bitcoind announces no blocks over ZMQ, so each block waits for the poll',
      mend: `add zmqpubhashblock=tcp://127.0.0.1:28332 to bitcoin.conf, restart it, and set ${table}.zmq_url to match`,
    }
  }
  const mend = `set ${table}.zmq_url to reach ${offered?.join(' or ') ?? 'its zmqpubhashblock'}, where bitcoind announces blocks`
  if (!url) return { problem: `${table}.zmq_url is not set, so each block waits for the poll`, mend }
  if (!(await shakesHands(url).catch(() => false)))
    return { problem: `no ZMQ publisher answers at ${url}`, mend }
  // An unknown port may be a forwarded one. The port of another topic is a mistake.
  const topics = (offers ?? [])
    .filter(({ address }) => portOf(address) === portOf(url))
    .map(({ type }) => type)
  if (topics.length > 0 && !topics.includes('pubhashblock'))
    return { problem: `${url} is bitcoind's address for ${topics.join(' and ')}, not for block hashes`, mend }
  return {}
}

async function probeOne(name: string, config: BitcoinConfig, network: Network): Promise<Finding[]> {
  const rpc = createBitcoindRpc(config)
  try {
    const info = await askNode(rpc)
    return [
      { name, ...unfitness(info, network) },
      { name: `${name}.zmq`, ...(await probeZmq(rpc, name, config.zmq_url)) },
      ...connectionFindings(name, info, network),
      ...(await setupFindings({ name, rpc }, info, network)).map(({ unchecked: _, ...finding }) => finding),
    ]
  } catch (error) {
    const mend = `run bitcoind with server=1, and check ${name}.rpc_url and ${name}.cookie_file`
    return [{ name, problem: messageOf(error), mend }]
  } finally {
    rpc.close()
  }
}

/** Checks each configured bitcoind once, for `bsad doctor`. */
export async function probeBitcoin(config: BitcoinConfig, network: Network): Promise<Finding[]> {
  return (await Promise.all(bitcoindsOf(config).map((one) => probeOne(one.name, one.config, network)))).flat()
}
