/**
 * A hosted endpoint's free tier, before a real node. It has the harshest of two providers' published limits.
 *
 * - Infura: 500 credits a second, at its prices for each method. A request past that gets HTTP 429, and costs nothing.
 * - Alchemy: `eth_getLogs` spans at most 10 blocks, and is otherwise refused with HTTP 400.
 * - geth behind it: proofs for the last 128 blocks, and no fee over one ether.
 */
import { parseTransaction } from 'viem/utils'
import { type Fault, rpcError, startEthereumProxy, withStatus } from './ethereum-proxy.ts'

const creditsPerSecond = 500
const prices = { eth_chainId: 5, eth_getProof: 150, eth_getLogs: 255, eth_estimateGas: 300 }
const usualPrice = 80
const logRange = 10

/** geth's refusal of a transaction that offers more than its cap, if this one does. */
export function overFeeCap(raw, capEther = 1) {
  const { gas, maxFeePerGas } = parseTransaction(raw) as any
  const ether = Number(gas * maxFeePerGas) / 1e18
  if (ether <= capEther) return undefined
  return rpcError(
    `tx fee (${ether.toFixed(2)} ether) exceeds the configured cap (${capEther.toFixed(2)} ether)`,
  )
}

/** Alchemy's refusal of a filter that spans too much, if this one does. */
export function overLogRange({ fromBlock, toBlock }) {
  if (toBlock - fromBlock < logRange) return undefined
  const message = `Under the Free tier plan, you can make eth_getLogs requests with up to a ${logRange} block range.`
  return withStatus(400, rpcError(message, -32600))
}

/** Starts the provider before an anvil. Everybody who uses it shares one key. */
export async function startFreeTier(anvil: { executionUrl: string; rpc(method: string): Promise<any> }) {
  const proxy = await startEthereumProxy(anvil.executionUrl)
  const tally = { limited: 0 }
  let window = { second: 0, spent: 0 }

  const serve: Fault = async ({ name, params, forward }) => {
    const second = Math.floor(Date.now() / 1000)
    if (second !== window.second) window = { second, spent: 0 }
    const price = prices[name] ?? usualPrice
    if (window.spent + price > creditsPerSecond) {
      tally.limited++
      return withStatus(429, rpcError('Too Many Requests', 429))
    }
    // Infura charges 5 credits for a request that it refuses as malformed.
    const tooWide = name === 'eth_getLogs' && overLogRange(params[0])
    window.spent += tooWide ? 5 : price
    if (tooWide) return tooWide
    if (name === 'eth_getProof' && (await anvil.rpc('eth_blockNumber')) - params[2] >= 128)
      return rpcError(`historical state ${'ab'.repeat(32)} is not available`)
    return (name === 'eth_sendRawTransaction' && params[0] && overFeeCap(params[0])) || forward()
  }
  proxy.set(serve)
  return { ...proxy, tally }
}
