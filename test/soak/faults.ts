/** Each fault strikes, and gives what ends it. One that finds nothing to strike gives nothing, and is not counted. */
import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { decodeTransaction, encodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import { sha256, toHex } from '../../protocol/bytes.ts'
import { beaconFaults, executionFaults } from '../support/ethereum-proxy.ts'

const over = async () => {}

/** A node that no other fault holds. It is started again when the storm is over. */
function victim({ nodes, busy }, random) {
  const node: any = random.pick(nodes.filter((node) => !busy.has(node) && node.running()))
  if (node) busy.add(node)
  return node
}

async function kill(world, random) {
  const node = victim(world, random)
  // At any point of its answer to the last block.
  await sleep(random.between(0, 120))
  await node?.stop('SIGKILL')
  return node
}

function breakEndpoints(proxies, kinds, random) {
  const struck = random.chance(0.5) ? proxies : [random.pick(proxies)]
  for (const proxy of struck) proxy.set(random.pick(kinds))
  return async () => void struck.map((proxy) => proxy.set())
}

/** A coin that anyone can spend: P2WSH of OP_TRUE. */
export const baitScript = `0020${toHex(sha256(Uint8Array.of(0x51)))}`
const baitInput = ({ txid, vout }) => ({ txid, vout, sequence: 0xfffffffd, witness: ['51'] })

export const faults = {
  crash: async (world, random) => (await kill(world, random)) && over,

  async 'lost disk'(world, random) {
    const node = await kill(world, random)
    await node?.deleteDatabase()
    return node && over
  },

  async 'full disk'(world, random) {
    const node = process.platform === 'linux' && victim(world, random)
    if (!node) return undefined
    execFileSync('prlimit', ['--pid', String(node.pid), '--fsize=0'])
    return () => node.stop()
  },

  async 'frozen process'(world, random) {
    const node = victim(world, random)
    if (!node) return undefined
    process.kill(node.pid, 'SIGSTOP')
    return async () => void process.kill(node.pid, 'SIGCONT')
  },

  async 'enclave crash'({ enclave, busy }) {
    if (busy.has(enclave)) return undefined
    busy.add(enclave)
    await enclave.stop('SIGKILL')
    return () => enclave.restart()
  },

  /** With a new cookie and an empty mempool. */
  async 'bitcoind restart'({ devnet }) {
    await devnet.bitcoind.restart()
    return over
  },

  async 'bitcoind overload'({ links }, random) {
    const proxy: any = random.pick([...links.bitcoind.values()])
    const share = random.pick([0.3, 1])
    const refuse = random.pick([
      async () => ({ status: 503, body: 'Work queue depth exceeded' }),
      () => Promise.reject(new Error('reset')),
    ])
    proxy.intercept = (_request, forward) => (Math.random() < share ? refuse() : forward())
    return async () => {
      proxy.intercept = undefined
    }
  },

  async 'silent ZMQ'({ links }) {
    links.zmq[0].silent = true
    return async () => {
      links.zmq[0].silent = false
    }
  },

  'bad beacon endpoint': async ({ links }, random) => breakEndpoints(links.beacon, beaconFaults, random),

  'bad execution endpoint': async ({ links }, random) =>
    breakEndpoints(links.execution, executionFaults, random),

  async 'stalled finality'({ devnet: { ethereum } }) {
    await ethereum.pauseFinality()
    return () => ethereum.resumeFinality()
  },

  async 'gas spike'({ devnet: { ethereum } }, random) {
    await ethereum.rpc('anvil_setNextBlockBaseFeePerGas', `0x${(random.between(20, 80) * 1e9).toString(16)}`)
    await ethereum.rpc('evm_mine')
    return async () => void (await ethereum.rpc('anvil_setNextBlockBaseFeePerGas', '0x3b9aca00'))
  },

  /** It outlasts the storm, until every deadline of the round is met. bitcoind gives no estimate that would announce it. */
  async 'fee spike'({ market }, random) {
    market.rate = Math.max(market.rate, random.between(10, 150))
    return over
  },

  /** The new chain is one longer and empty. It undoes no more than leaves each deadline `leeway` blocks. */
  async reorg({ devnet: { bitcoind }, judge, leeway }, random) {
    const height = await bitcoind.height()
    let depth = random.between(1, 4)
    while (depth > 0 && (await judge.nearestDeadline(height - depth)) - (height + 1) < leeway) depth--
    if (depth === 0) return undefined
    await bitcoind.call('invalidateblock', await bitcoind.call('getblockhash', height - depth + 1))
    for (let block = 0; block <= depth; block++) await bitcoind.mineOnly([])
    return over
  },

  /** A stranger replaces an AO's resolution with a copy that has a bait, and then double-spends the bait. */
  async 'replacement cycling'({ devnet: { bitcoind }, judge, baits }) {
    const coins = (await judge.owed())
      .filter(({ name }) => name === 'resolution')
      .map(({ coin: { txid, vout } }) => ({ txid, vout }))
    const spends = coins.length > 0 ? await bitcoind.call('gettxspendingprevout', coins) : []
    const txid = spends.find(({ spendingtxid }) => spendingtxid)?.spendingtxid
    if (!txid || baits.length < 2) return undefined
    const pair = baits.splice(0, 2)
    try {
      const resolution = decodeTransaction(await bitcoind.call('getrawtransaction', txid))
      const copy = { ...resolution, inputs: [resolution.inputs[0], baitInput(pair[0])] }
      await bitcoind.call('sendrawtransaction', encodeTransaction(copy), 0)
      const outputs = [{ script: baitScript, amount: 1000 }]
      await bitcoind.call(
        'sendrawtransaction',
        encodeTransaction({ version: 3, inputs: pair.map(baitInput), outputs, lockTime: 0 }),
        0,
      )
      return over
    } catch {
      // The AO was paying more than the bait.
      return undefined
    }
  },
}
