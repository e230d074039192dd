import assert from 'node:assert/strict'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { keyPathScript } from '../../../protocol/bitcoin/taproot.ts'
import {
  decodeTransaction,
  encodeTransaction,
  sighashOf,
  sighashTypes,
  txidOf,
} from '../../../protocol/bitcoin/transaction.ts'
import { Covenant } from '../../../protocol/covenant/covenant.ts'
import { Spend } from '../../../protocol/covenant/spend.ts'
import { labels } from '../../../protocol/covenant/vault.ts'
import { depositor, operator, oracles, party, testVault } from '../../support/parties.ts'
import { scratch } from '../../support/scratch.ts'

const cosign = (spend) =>
  spend.complete({ depositor: depositor.sign(spend.sighash), operator: operator.sign(spend.sighash) })
const resolve = (spend, oracle) =>
  spend.complete({
    depositor: depositor.sign(spend.sighash),
    oracle: { key: oracle.key, signature: oracle.sign(spend.sighash) },
  })

function timeoutSpend(covenant, label, signer) {
  const { coin, leaf, sequence } = covenant.timeout(label)
  const input = { ...coin, sequence }
  const tx = {
    version: 2,
    lockTime: 0,
    inputs: [input],
    outputs: [{ script: keyPathScript(signer.key), amount: coin.amount - 500 }],
  }
  const signature = signer.sign(sighashOf(tx, { index: 0, spent: [coin], type: 0, leafScript: leaf.script }))
  return encodeTransaction({
    ...tx,
    inputs: [{ ...input, witness: [signature, leaf.script, leaf.controlBlock] }],
  })
}

describe('the covenant on bitcoind', () => {
  let bitcoind
  before(async () => {
    bitcoind = await startBitcoind({ directory: scratch() })
  })
  after(() => bitcoind?.stop())

  async function deposit(vault, count = 1) {
    const { coins } = await bitcoind.send(
      Array(count).fill({ script: vault.tree('VA').script, amount: 1_000_000 }),
    )
    await bitcoind.mine()
    return coins.map((coin) => new Covenant(vault, coin))
  }

  /** Through the mempool, so that relay policy is tested too. */
  async function confirm(...hexes) {
    for (const hex of hexes) {
      const txid = await bitcoind.call('sendrawtransaction', hex)
      await bitcoind.mine()
      assert.equal((await bitcoind.call('gettxout', txid, 0, false))?.confirmations, 1)
    }
  }

  const verdict = async (hex) =>
    (await bitcoind.call('testmempoolaccept', [hex], 0))[0]['reject-reason'] ?? 'accepted'

  for (const count of [1, 16]) {
    describe(`with ${count} AOs`, () => {
      const signers = oracles.slice(0, count)
      const vault = testVault({ oracleKeys: signers.map(({ key }) => key) })
      const { t1, t2 } = vault.instance

      it('derives our addresses from our descriptors', async () => {
        for (const label of labels) {
          assert.deepEqual(await bitcoind.call('deriveaddresses', vault.descriptor(label)), [
            addressOf(vault.tree(label).script, 'regtest'),
          ])
        }
      })

      it('lets the depositor, and only the depositor, finalize exactly t1 after the unbond', async () => {
        const [covenant] = await deposit(vault)
        await confirm(cosign(covenant.spend('unbond')))
        await bitcoind.mine(t1 - 2)
        assert.equal(await verdict(timeoutSpend(covenant, 'UTA', depositor)), 'non-BIP68-final')
        await bitcoind.mine()
        assert.match(await verdict(timeoutSpend(covenant, 'UTA', operator)), /Invalid Schnorr signature/)
        await confirm(timeoutSpend(covenant, 'UTA', depositor))
      })

      for (const [label, path, resolution] of [
        ['UCA', ['unbond', 'challenge'], 'resolveChallenge'],
        ['RCA', ['rebalance'], 'resolveRebalance'],
      ]) {
        it(`lets each AO, and no stranger, resolve at ${label}`, async () => {
          const [covenant] = await deposit(vault)
          await confirm(...path.map((name) => cosign(covenant.spend(name))))
          const spend = covenant.spend(resolution)
          for (const oracle of signers) assert.equal(await verdict(resolve(spend, oracle)), 'accepted')
          assert.match(
            await verdict(resolve(spend, { ...party('stranger'), key: signers[0].key })),
            /Invalid Schnorr signature/,
          )
          assert.match(await verdict(resolve(spend, party('stranger'))), /script-verify-flag/)
          await confirm(resolve(spend, signers.at(-1)))
          assert.equal(
            (await bitcoind.call('gettxout', spend.txid, 0)).scriptPubKey.hex,
            vault.instance.returnScript,
          )
        })

        it(`lets the TO, and only the TO, claim at ${label} exactly t2 later`, async () => {
          const [covenant] = await deposit(vault)
          await confirm(...path.map((name) => cosign(covenant.spend(name))))
          await bitcoind.mine(t2 - 2)
          assert.equal(await verdict(timeoutSpend(covenant, label, operator)), 'non-BIP68-final')
          await bitcoind.mine()
          assert.match(await verdict(timeoutSpend(covenant, label, depositor)), /Invalid Schnorr signature/)
          await confirm(timeoutSpend(covenant, label, operator))
        })
      }

      it('spends by the cooperative unbond', async () => {
        const [covenant] = await deposit(vault)
        await confirm(cosign(covenant.cooperative()))
      })

      it('splits, and the remainder is a deposit like any other', async () => {
        const [covenant] = await deposit(vault)
        const split = covenant.split(300_000, keyPathScript(party('reserves').key))
        await confirm(cosign(split), cosign(new Covenant(vault, split.firstOutput).spend('unbond')))
      })
    })
  }

  describe("two equal deposits' resolutions", () => {
    const vault = testVault()

    /** One transaction with both signed inputs. */
    async function merge(resolutionOf, outputsOf) {
      const covenants = await deposit(vault, 2)
      await confirm(...covenants.map((covenant) => cosign(covenant.spend('rebalance'))))
      const [first, second] = covenants.map((covenant) =>
        decodeTransaction(resolve(resolutionOf(covenant), oracles[0])),
      )
      return encodeTransaction({
        ...first,
        inputs: [...first.inputs, ...second.inputs],
        outputs: outputsOf(first, second),
      })
    }

    it('would merge into one payout without the OP_RETURN', async () => {
      const bare = (covenant) => {
        const { coin, transaction } = covenant.spend('resolveRebalance')
        return new Spend(vault, 'RCA', coin, sighashTypes.allAnyoneCanPay, transaction.outputs.slice(0, 1))
      }
      assert.equal(await verdict(await merge(bare, (first) => first.outputs)), 'accepted')
    })

    it('cannot be merged, with either marker or with both', async () => {
      for (const outputsOf of [
        (a) => a.outputs,
        (_, b) => b.outputs,
        (a, b) => [...a.outputs, b.outputs[1]],
      ]) {
        const hex = await merge((covenant) => covenant.spend('resolveRebalance'), outputsOf)
        await assert.rejects(
          bitcoind.mineOnly([hex]),
          /script-verify-flag|Invalid Schnorr|block-validation-failed/,
        )
      }
    })
  })

  it("gives an unbond from a ceremony with another hopFee no way into this one's vault", async () => {
    const [covenant] = await deposit(testVault())
    const abandoned = new Covenant(testVault({ hopFee: 600 }), covenant.coin)
    assert.match(await verdict(cosign(abandoned.spend('unbond'))), /Witness program hash mismatch/)
  })

  it('recognizes every witness with which the TO can get a dispute mined', async () => {
    const vault = testVault()
    const forms = Object.values(sighashTypes).flatMap((type) => [
      { type },
      { type, annex: `50${'ab'.repeat(300)}` },
    ])
    const covenants = await deposit(vault, forms.length)
    const hexes = forms.map(({ type, annex }, index) => {
      const spend = covenants[index].spend('rebalance')
      const [leaf] = spend.tree.leaves
      const spent = [{ script: spend.tree.script, amount: spend.coin.amount }]
      const sign = (signer, type) =>
        signer.sign(sighashOf(spend.transaction, { index: 0, spent, type, leafScript: leaf.script, annex })) +
        (type ? type.toString(16).padStart(2, '0') : '')
      const witness = [
        sign(operator, type),
        sign(depositor, 0),
        leaf.script,
        leaf.controlBlock,
        ...(annex ? [annex] : []),
      ]
      const hex = encodeTransaction({
        ...spend.transaction,
        inputs: [{ ...spend.transaction.inputs[0], witness }],
      })
      spend.checkSigned(hex, 'the rebalance')
      return hex
    })
    const block = await bitcoind.call('getblock', await bitcoind.mineOnly(hexes))
    assert.deepEqual(
      block.tx.slice(1),
      hexes.map((hex) => txidOf(decodeTransaction(hex))),
    )
  })
})
