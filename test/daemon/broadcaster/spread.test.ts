import assert from 'node:assert/strict'
import { createBitcoindRpc } from '../../../daemon/bitcoin/rpc.ts'
import { freePort } from '../../../devnet/process.ts'
import { disputesOf } from '../../support/broadcast-jobs.ts'
import { dueIn, intercepting, startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the broadcaster and a second bitcoind', () => {
  const quiet = ['-networkactive=1', '-connect=0', '-discover=0', '-listenonion=0', '-fixedseeds=0']
  const [bitcoind, second] = [useBitcoind(), useBitcoind(quiet)]
  let address
  let rpc
  before(async () => {
    address = `127.0.0.1:${await freePort()}`
    await bitcoind.restart([...quiet, '-listen=1', `-bind=${address}`, '-whitelist=noban@127.0.0.1'])
    rpc = createBitcoindRpc(second.config)
  })
  after(() => rpc.close())

  const holds = async (txid) => (await second.call('getrawmempool')).includes(txid)
  const link = () => second.call('addnode', address, 'onetry')

  /** A resolution on a chain that both have, with no link between them. */
  async function resolution(node) {
    const [dispute] = await disputesOf(bitcoind, node.keys)
    await link()
    const best = await bitcoind.call('getbestblockhash')
    await until('one chain', async () => (await second.call('getbestblockhash')) === best)
    await second.call('disconnectnode', address)
    await until('no peer', async () => (await bitcoind.call('getconnectioncount')) === 0)
    await node.rested()
    return dispute.topUp(await dueIn(bitcoind, 12))
  }

  for (const isSeen of [true, false])
    it(`announces a package again after an outage that the polls ${isSeen ? 'saw' : 'missed'}`, async () => {
      const wrapRpc = intercepting(async (method, _, forward) =>
        method === 'getnetworkinfo' && !isSeen ? { ...(await forward()), connections: 8 } : forward(),
      )
      const node = await startNode(bitcoind, { coins: [300_000], wrapRpc })
      const { txid } = await node.send(await resolution(node))
      await link()
      await until('the peer to have it', () => holds(txid))
      await second.call('disconnectnode', address)
    })

  it('sends to every fallback, though one of them hangs', async () => {
    const never = () => new Promise(() => {})
    const fallbacks = () => [
      { name: 'hanging', rpc: { call: never, batch: never } },
      { name: 'second', rpc },
    ]
    const node = await startNode(bitcoind, { coins: [300_000], wrapBitcoin: () => ({ fallbacks }) })
    const { txid } = await node.send(await resolution(node))
    await until('the fallback to have it', () => holds(txid))
  })

  it('surveys the mempool at once after a switch', async () => {
    let [followed, switched]: any[] = []
    const node = await startNode(bitcoind, {
      coins: [300_000],
      pollMs: 600_000,
      wrapRpc: (first) => ({
        ...first,
        call: (...args) => (followed ?? first).call(...args),
        batch: (...args) => (followed ?? first).batch(...args),
      }),
      wrapBitcoin: () => ({
        onSwitch(listener) {
          switched = listener
          return () => {}
        },
      }),
    })
    const job = await resolution({ ...node, rested() {} })
    await node.submit(job)
    const txid = await until('the first send', () => node.job(job.id)?.txid)
    assert.ok(!(await holds(txid)))
    followed = rpc
    switched()
    await until('the second to have it', () => holds(txid))
  })
})
