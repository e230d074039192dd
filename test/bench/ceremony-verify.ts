import assert from 'node:assert/strict'
import * as bitcoinjs from 'bitcoinjs-lib'
import * as secp from 'tiny-secp256k1'
import { checkResolutions } from '../../protocol/covenant/ceremony.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { checkInstance, encodeInstance } from '../../protocol/covenant/instance.ts'
import { Vault } from '../../protocol/covenant/vault.ts'
import { depositor, instanceFields, oracles } from '../support/parties.ts'

const { Transaction, payments, script, opcodes, crypto } = bitcoinjs
const bytes = (hex) => Buffer.from(hex, 'hex')
const hex = (data) => Buffer.from(data).toString('hex')
const nums = bytes('50929b74c1a04954b78b4b6035e97a5e078a5a0f28ec96d547bfee9ace803ac0')

/** What the registrar runs, with no address cached. */
function ours(fields, deposits) {
  const covenants = checkResolutions(new Vault(encodeInstance(checkInstance(fields))), deposits)
  return covenants.map((covenant) => covenant.spend('unbond').sighash)
}

/** The same checks as a bitcoinjs-lib user would write them: addresses once, then each deposit's transactions. */
function peer(fields, tweakData, deposits) {
  const [D, TO] = [bytes(fields.depositorKey), bytes(fields.operatorKey)]
  const aos = fields.oracleKeys.toSorted().map(bytes)
  assert.ok([D, TO, ...aos].every(secp.isXOnlyPoint))
  const both = script.compile([D, opcodes.OP_CHECKSIGVERIFY, TO, opcodes.OP_CHECKSIG])
  const after = (key, blocks) =>
    script.compile([
      key,
      opcodes.OP_CHECKSIGVERIFY,
      script.number.encode(blocks),
      opcodes.OP_CHECKSEQUENCEVERIFY,
    ])
  const anyAo = aos.flatMap((key, index) => [key, index === 0 ? opcodes.OP_CHECKSIG : opcodes.OP_CHECKSIGADD])
  const arbitrated = script.compile([
    D,
    opcodes.OP_CHECKSIGVERIFY,
    ...anyAo,
    opcodes.OP_1,
    opcodes.OP_NUMEQUAL,
  ])
  const address = (label, leaves) => {
    const internalPubkey = secp.xOnlyPointAddTweak(
      nums,
      crypto.sha256(Buffer.concat([Buffer.from(label), bytes(tweakData)])),
    ).xOnlyPubkey
    const tree = leaves.map((output) => ({ output }))
    return payments.p2tr({ internalPubkey, scriptTree: tree.length === 1 ? tree[0] : tree }).output
  }
  const VA = address('VA', [both])
  const UTA = address('UTA', [both, after(D, fields.t1)])
  const [UCA, RCA] = ['UCA', 'RCA'].map((label) => address(label, [arbitrated, after(TO, fields.t2)]))
  const [anchorD, anchorTo] = [D, TO].map((internalPubkey) => payments.p2tr({ internalPubkey }).output)
  const [bothLeaf, arbitratedLeaf] = [both, arbitrated].map((leaf) =>
    crypto.taggedHash('TapLeaf', Buffer.concat([Buffer.from([0xc0, leaf.length]), leaf])),
  )
  const fee = BigInt(fields.hopFee)
  const build = (hash, vout, outputs) => {
    const tx = new Transaction()
    tx.version = 3
    tx.addInput(hash, vout, 0xfffffffd)
    for (const [to, amount] of outputs) tx.addOutput(to, amount)
    return tx
  }
  const hop = (hash, vout, amount, to, anchor) =>
    build(hash, vout, [
      [to, amount - fee - 330n],
      [anchor, 330n],
    ])
  return deposits.map((deposit) => {
    const [funding, amount] = [bytes(deposit.txid).reverse(), BigInt(deposit.amount)]
    const id = crypto.sha256(bytes(deposit.txid + deposit.vout.toString(16).padStart(8, '0')))
    const unbond = hop(funding, deposit.vout, amount, UTA, anchorD)
    const challenge = hop(unbond.getHash(), 0, unbond.outs[0].value, UCA, anchorTo)
    const rebalance = hop(funding, deposit.vout, amount, RCA, anchorTo)
    for (const [dispute, signature] of [
      [challenge, deposit.resolveChallenge],
      [rebalance, deposit.resolveRebalance],
    ]) {
      const [{ script: from, value }] = dispute.outs
      const resolution = build(dispute.getHash(), 0, [
        [bytes(fields.returnScript), value - fee],
        [Buffer.concat([bytes('6a20'), id]), 0n],
      ])
      assert.ok(
        secp.verifySchnorr(
          resolution.hashForWitnessV1(0, [from], [value], 0x81, arbitratedLeaf),
          D,
          bytes(signature),
        ),
      )
    }
    return hex(unbond.hashForWitnessV1(0, [VA], [amount], 0, bothLeaf))
  })
}

/** The TO's checks of a 100-UTXO ceremony with three AOs, up to the digests that it then signs. */
export async function run() {
  bitcoinjs.initEccLib(secp)
  const fields = instanceFields({ oracleKeys: oracles.slice(0, 3).map(({ key }) => key) })
  const vault = new Vault(encodeInstance(checkInstance(fields)))
  const deposits = Array.from({ length: 100 }, (_, vout) => {
    const covenant = new Covenant(vault, { txid: 'ab'.repeat(32), vout, amount: 1_000_000 + vout })
    const sign = (name) => depositor.sign(covenant.spend(name).sighash)
    return {
      ...covenant.coin,
      resolveChallenge: sign('resolveChallenge'),
      resolveRebalance: sign('resolveRebalance'),
    }
  })
  const sides = [(list) => ours(fields, list), (list) => peer(fields, vault.tweakData, list)]
  assert.deepEqual(sides[0](deposits), sides[1](deposits))
  const spoiled = deposits.with(50, { ...deposits[50], resolveChallenge: deposits[49].resolveChallenge })
  for (const side of sides) assert.throws(() => side(spoiled))

  const times = [[], []]
  for (let round = 0; round < 31; round++) {
    for (const [index, side] of sides.entries()) {
      const start = performance.now()
      side(deposits)
      times[index].push(performance.now() - start)
    }
  }
  const [oursMs, peerMs] = times.map((list) => list.sort((a, b) => a - b)[15])
  return [
    {
      name: 'ceremony-verify',
      ours: oursMs,
      peer: peerMs,
      peerName: 'bitcoinjs-lib with tiny-secp256k1',
      unit: 'ms',
    },
  ]
}
