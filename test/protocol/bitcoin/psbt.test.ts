import assert from 'node:assert/strict'
import { type Bitcoind, startBitcoind } from '../../../devnet/bitcoind.ts'
import { scriptOf } from '../../../protocol/bitcoin/address.ts'
import {
  feeChildPsbtOf,
  psbtOf,
  signatureIn,
  signedTransactionIn,
  timeoutPsbtOf,
  unsignedTransactionIn,
} from '../../../protocol/bitcoin/psbt.ts'
import { encodeTransaction, txidOf } from '../../../protocol/bitcoin/transaction.ts'
import { Covenant, presignedNames } from '../../../protocol/covenant/covenant.ts'
import { coreWallet } from '../../support/core-wallet.ts'
import { operator, oracles, testVault } from '../../support/parties.ts'
import { scratch } from '../../support/scratch.ts'

describe('PSBTs, signed by a Bitcoin Core wallet that has imported nothing', () => {
  let bitcoind: Bitcoind
  let wallet: Awaited<ReturnType<typeof coreWallet>>

  before(async () => {
    bitcoind = await startBitcoind({ directory: scratch() })
    wallet = await coreWallet(bitcoind, 'holder')
    await wallet.receive(1_000_000)
  })

  after(async () => {
    wallet?.close()
    await bitcoind?.stop()
  })

  async function funded(changes = {}) {
    const vault = testVault({ depositorKey: wallet.key, ...changes })
    const { coins } = await bitcoind.send([{ script: vault.tree('VA').script, amount: 500_000 }])
    await bitcoind.mine(1)
    return new Covenant(vault, coins[0]!)
  }

  for (const count of [1, 16]) {
    it(`gives all five signatures with ${count} AOs`, async () => {
      const covenant = await funded({ oracleKeys: oracles.slice(0, count).map(({ key }) => key) })
      for (const name of presignedNames) {
        const spend = covenant.spend(name)
        const signed = await wallet.sign(
          psbtOf(spend),
          name.startsWith('resolve') ? 'ALL|ANYONECANPAY' : 'DEFAULT',
        )
        assert.equal(txidOf(unsignedTransactionIn(signed)), spend.txid)
        assert.ok(spend.isSignedBy(wallet.key, signatureIn(signed, spend, wallet.key)))
        assert.throws(() => signatureIn(psbtOf(spend), spend, wallet.key), /has no valid .* signature/)
      }
    })
  }

  it('unbonds with no hop fee through a fee child, and finalizes', async () => {
    const address = await wallet.call('getnewaddress')
    const covenant = await funded({ hopFee: 0, returnScript: scriptOf(address, 'regtest') })
    const unbond = covenant.spend('unbond')
    const parent = await wallet.complete(psbtOf(unbond, { [operator.key]: operator.sign(unbond.sighash) }))
    const child = encodeTransaction(signedTransactionIn(await wallet.feeChild(feeChildPsbtOf(unbond))))
    assert.equal((await bitcoind.call('submitpackage', [parent, child])).package_msg, 'success')
    await bitcoind.mine(covenant.instance.t1)

    const to = { script: covenant.instance.returnScript, amount: 499_000 }
    const finalize = timeoutPsbtOf(covenant.timeout('UTA'), covenant.vault.tree('UTA'), wallet.key, to)
    await bitcoind.call('sendrawtransaction', await wallet.complete(finalize))
    await bitcoind.mine(1)
    assert.equal(await wallet.received(address), 499_000)
  })

  it('reads a signed transaction as hex or as a PSBT, finalized or not, and refuses an unsigned one', async () => {
    const { psbt } = await wallet.call(
      'walletcreatefundedpsbt',
      [],
      [{ [await wallet.call('getnewaddress')]: 0.001 }],
    )
    const hex = await wallet.complete(psbt)
    const partial = (await wallet.call('walletprocesspsbt', psbt, true, 'DEFAULT', true, false)).psbt
    const txid = txidOf(signedTransactionIn(hex))
    for (const text of [
      ` 0x${hex.toUpperCase()}\n`,
      await wallet.sign(psbt),
      partial,
      Buffer.from(partial, 'base64').toString('hex'),
    ]) {
      const read = signedTransactionIn(text)
      assert.equal(txidOf(read), txid)
      assert.ok((await bitcoind.call('testmempoolaccept', [encodeTransaction(read)]))[0].allowed)
    }
    assert.throws(() => signedTransactionIn(psbt), /not fully signed/)
    assert.throws(() => signedTransactionIn('hello'), /not a PSBT/)
    assert.throws(() => signedTransactionIn('abc'), /not a Bitcoin transaction/)
  })
})
