import assert from 'node:assert/strict'
import { createBitcoindRpc, satsOf } from '../../daemon/bitcoin/rpc.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'

/** A new wallet in a running bitcoind. Its `key` is the internal key of one of its own Taproot addresses. */
export async function coreWallet(bitcoind, name) {
  await bitcoind.call('createwallet', name)
  const rpc = createBitcoindRpc({ ...bitcoind.config, rpc_url: `${bitcoind.rpcUrl}/wallet/${name}` })
  const call = (method, ...params): Promise<ReturnType<typeof JSON.parse>> => rpc.call(method, params)
  const { desc } = await call('getaddressinfo', await call('getnewaddress', '', 'bech32m'))
  const sign = async (psbt, sighash = 'DEFAULT') =>
    (await call('walletprocesspsbt', psbt, true, sighash)).psbt
  return {
    call,
    sign,
    key: /\]([0-9a-f]+)\)/.exec(desc)?.[1]?.slice(-64) as string,
    close: () => rpc.close(),
    async receive(amount) {
      await bitcoind.send([
        { script: scriptOf(await call('getnewaddress', '', 'bech32'), 'regtest'), amount },
      ])
      await bitcoind.mine(1)
      await call('syncwithvalidationinterfacequeue')
    },
    async received(address) {
      await call('syncwithvalidationinterfacequeue')
      return satsOf(await call('getreceivedbyaddress', address))
    },
    /** The signed transaction of a PSBT that lacks only this wallet's signature. */
    async complete(psbt) {
      const { hex, complete } = await call('finalizepsbt', await sign(psbt))
      assert.ok(complete)
      return hex
    },
    /** Joins the anchor's PSBT with a payment to itself. */
    async feeChild(anchor, feeRate = 30) {
      const outputs = [{ [await call('getnewaddress')]: 0.0001 }]
      const own = await call('walletcreatefundedpsbt', [], outputs, 0, { fee_rate: feeRate, minconf: 1 })
      return sign(await call('joinpsbts', [anchor, own.psbt]))
    },
  }
}
