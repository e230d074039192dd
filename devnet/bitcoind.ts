import { mkdir, readFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import type { BitcoinConfig } from '../config/bitcoin.ts'
import { type BitcoindRpc, createBitcoindRpc, type RpcCall } from '../daemon/bitcoin/rpc.ts'
import { encodeTransaction } from '../protocol/bitcoin/transaction.ts'
import { Refusal } from '../protocol/errors.ts'
import type { Coin, Height, Hex, Output, Txid } from '../protocol/units.ts'
import { type BitcoindBinary, findBitcoind } from './bitcoind-binary.ts'
import { type Child, freePort, startChild } from './process.ts'
import { waitFor } from './wait.ts'

/** A signed payment from the devnet's wallet. */
export interface Payment {
  txid: Txid
  hex: Hex
  /** The outputs that were asked for, in order. */
  coins: Coin[]
}

/** A regtest bitcoind with a funded wallet. */
export interface Bitcoind {
  readonly rpcUrl: string
  readonly zmqUrl: string
  readonly cookieFile: string
  /** The `[bitcoin]` table that reaches it. */
  readonly config: BitcoinConfig
  /** Changes on restart. */
  readonly pid: number
  /** Any RPC method. Wallet methods go to the funded wallet, even when others are loaded. */
  // biome-ignore lint/suspicious/noExplicitAny: scripts and tests read bitcoind's replies freely
  call<Result = any>(method: string, ...params: unknown[]): Promise<Result>
  height(): Promise<Height>
  /** Signs a payment with segwit inputs only and locks them, without sending it. Scripts may repeat. */
  fund(outputs: Output[]): Promise<Payment>
  /** Pays from the wallet, into the mempool. */
  send(outputs: Output[]): Promise<Payment>
  /** Mines blocks from the mempool, and gives their hashes. */
  mine(count?: number): Promise<Hex[]>
  /** Mines one block of just these transactions, in order: raw, or txids from the mempool. */
  mineOnly(transactions: (Hex | Txid)[]): Promise<Hex>
  stop(signal?: NodeJS.Signals): Promise<void>
  /** Stops it if it runs, and starts it on the same ports with a new cookie. `args` replace the earlier ones. */
  restart(args?: string[]): Promise<void>
}

const walletName = 'devnet'
/** Each mature coinbase is one more payment that needs no unconfirmed parent. */
const fundedBlocks = 20
const coinbaseMaturity = 100
const patientSeconds = 120

const fixedArgs = [
  '-regtest',
  '-listen=0',
  '-networkactive=0',
  '-natpmp=0',
  '-dnsseed=0',
  '-server=1',
  '-rest=1',
  '-rpcbind=127.0.0.1',
  '-rpcallowip=127.0.0.1',
  '-fallbackfee=0.00002',
  // The rest only make it start and mine sooner.
  '-keypool=4',
  '-unsafesqlitesync=1',
  '-dbcache=32',
  '-maxsigcachesize=4',
  '-par=1',
  '-checkblockindex=0',
  '-checkmempool=0',
  '-nodebuglogfile',
]

let binary: Promise<BitcoindBinary> | undefined

async function launch(directory: string, args: string[], rpc: BitcoindRpc): Promise<Child> {
  binary ??= findBitcoind()
  const { command, args: leading, knots } = await binary
  const logFile = join(directory, 'bitcoind.log')
  const policy = knots ? ['-corepolicy=1'] : []
  const child = await startChild(command, [...leading, ...policy, ...fixedArgs, ...args], { logFile })
  try {
    await waitFor('bitcoind to start', () => !child.running() || rpc.call('uptime'), { pollMs: 15 })
    if (child.running()) return child
    const said = (await readFile(logFile, 'utf8')).split('\n').findLast((line) => /error/i.test(line))
    throw new Refusal('unavailable', `bitcoind did not start: ${said ?? `see ${logFile}`}`)
  } catch (error) {
    await child.stop()
    throw error
  }
}

/** Starts bitcoind on free loopback ports. A new chain is mined to height 120, which gives the wallet 1,000 BTC. */
export async function startBitcoind(options: { directory: string; args?: string[] }): Promise<Bitcoind> {
  const directory = resolve(options.directory)
  await mkdir(directory, { recursive: true })
  const rpcPort = await freePort()
  const rpcUrl = `http://127.0.0.1:${rpcPort}`
  const zmqUrl = `tcp://127.0.0.1:${await freePort()}`
  const cookieFile = join(directory, 'regtest', '.cookie')
  const config = { rpc_url: rpcUrl, cookie_file: cookieFile, zmq_url: zmqUrl, timeout_seconds: 30 }
  const rpc = createBitcoindRpc({
    ...config,
    rpc_url: `${rpcUrl}/wallet/${walletName}`,
    timeout_seconds: patientSeconds,
  })
  const placeArgs = [`-datadir=${directory}`, `-rpcport=${rpcPort}`, `-zmqpubhashblock=${zmqUrl}`]
  let extraArgs = options.args ?? []
  let child = await launch(directory, [...placeArgs, ...extraArgs], rpc)

  // A payee of its own for each call, so that a block mined again after a reorg differs from the one it replaces.
  const payee = (): string => `raw(6a10${crypto.randomUUID().replaceAll('-', '')})`
  const call = <Result>(...[method, params]: RpcCall): Promise<Result> => rpc.call(method, params)

  const bitcoind: Bitcoind = {
    rpcUrl,
    zmqUrl,
    cookieFile,
    config,
    get pid() {
      return child.pid
    },
    call: (method, ...params) => call(method, params),
    height: () => call('getblockcount'),
    async fund(outputs) {
      const bare = encodeTransaction({ version: 2, inputs: [], outputs, lockTime: 0 })
      const settings = { changePosition: outputs.length, change_type: 'bech32', lockUnspents: true }
      const funded = await call<{ hex: Hex }>('fundrawtransaction', [bare, settings, false])
      const { hex } = await call<{ hex: Hex }>('signrawtransactionwithwallet', [funded.hex])
      const { txid } = await call<{ txid: Txid }>('decoderawtransaction', [hex])
      return { txid, hex, coins: outputs.map(({ amount }, vout) => ({ txid, vout, amount })) }
    },
    async send(outputs) {
      const payment = await bitcoind.fund(outputs)
      await call('sendrawtransaction', [payment.hex, 0])
      // The wallet hears of its change through a queue; the next payment may need it.
      await call('syncwithvalidationinterfacequeue')
      return payment
    },
    mine: (count = 1) => call('generatetodescriptor', [count, payee()]),
    mineOnly: async (transactions) =>
      (await call<{ hash: Hex }>('generateblock', [payee(), transactions])).hash,
    stop: (signal) => child.stop(signal),
    async restart(args = extraArgs) {
      await child.stop()
      extraArgs = args
      child = await launch(directory, [...placeArgs, ...args], rpc)
    },
  }

  try {
    if ((await bitcoind.height()) === 0) {
      await call('createwallet', { wallet_name: walletName, load_on_startup: true })
      await call('generatetoaddress', [fundedBlocks, await call('getnewaddress', ['', 'bech32'])])
      await bitcoind.mine(coinbaseMaturity)
    }
  } catch (error) {
    await child.stop()
    throw error
  }
  return bitcoind
}
