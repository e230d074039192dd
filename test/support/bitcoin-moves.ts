import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import {
  decodeTransaction,
  encodeTransaction,
  sighashOf,
  sighashTypes,
  txidOf,
} from '../../protocol/bitcoin/transaction.ts'
import { fromHex, sha256, toHex } from '../../protocol/bytes.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { Spend } from '../../protocol/covenant/spend.ts'
import { recordOf } from './bitcoin-follower.ts'
import { depositor, operator, oracles, party, testVault } from './parties.ts'

const elsewhere = keyPathScript(party('elsewhere').key)
let instances = 0

/** A vault that no other test shares, with the shortest timelocks. */
export const newVault = () =>
  testVault({ t1: 1, t2: 1, account: `0x${(++instances).toString(16).padStart(40, '0')}` })

/** Deposits from one signed, unsent funding transaction, each in a vault of its own unless one is given. */
export async function newDeposits(bitcoind, count, options: any = {}) {
  const vaults = Array.from({ length: count }, () => options.vault ?? newVault())
  const funding = await bitcoind.fund(
    vaults.map((vault) => ({ script: vault.tree('VA').script, amount: 100_000 })),
  )
  const birthHeight = options.birthHeight ?? (await bitcoind.height())
  return vaults.map((vault, index) => {
    const covenant = new Covenant(vault, funding.coins[index])
    const record = recordOf(vault.tweakData, covenant.coin, birthHeight)
    return { id: covenant.id, covenant, record, funding: funding.hex }
  })
}

const cosigned = (spend) =>
  spend.complete({ depositor: depositor.sign(spend.sighash), operator: operator.sign(spend.sighash) })

const arbitrated = (spend) =>
  spend.complete({
    depositor: depositor.sign(spend.sighash),
    oracle: { key: oracles[0].key, signature: oracles[0].sign(spend.sighash) },
  })

/** Spends a coin by its timeout leaf. */
export function timedOut(covenant, label, annex?) {
  const { coin, leaf, sequence } = covenant.timeout(label)
  const input = { txid: coin.txid, vout: coin.vout, sequence }
  const tx = { version: 2, inputs: [input], outputs: [{ script: elsewhere, amount: 1000 }], lockTime: 0 }
  const digest = sighashOf(tx, {
    index: 0,
    spent: [coin],
    type: sighashTypes.default,
    leafScript: leaf.script,
    annex,
  })
  const signature = (label === 'UTA' ? depositor : operator).sign(digest)
  const witness = [signature, leaf.script, leaf.controlBlock, ...(annex ? [annex] : [])]
  return encodeTransaction({ ...tx, inputs: [{ ...input, witness }] })
}

const offProtocol = (covenant, label, sign) =>
  sign(new Spend(covenant.vault, label, covenant.coinAt(label), 0, [{ script: elsewhere, amount: 1000 }]))

const fromDispute = (label, resolution) => ({
  [resolution]: ['spent', ({ covenant }) => arbitrated(covenant.spend(resolution))],
  claim: ['spent', ({ covenant }) => timedOut(covenant, label)],
  other: ['spent', ({ covenant }) => offProtocol(covenant, label, arbitrated)],
})

/** From each position, every move: where it leads, and how to sign it. */
export const moves = {
  unknown: { funding: ['VA', ({ funding }) => funding] },
  VA: {
    unbond: ['UTA', ({ covenant }) => cosigned(covenant.spend('unbond'))],
    rebalance: ['RCA', ({ covenant }) => cosigned(covenant.spend('rebalance'))],
    cooperative: ['spent', ({ covenant }) => cosigned(covenant.cooperative())],
    split: ['spent', ({ covenant }) => cosigned(covenant.split(40_000, elsewhere))],
    other: ['spent', ({ covenant }) => offProtocol(covenant, 'VA', cosigned)],
  },
  UTA: {
    challenge: ['UCA', ({ covenant }) => cosigned(covenant.spend('challenge'))],
    finalize: ['spent', ({ covenant }) => timedOut(covenant, 'UTA')],
    other: ['spent', ({ covenant }) => offProtocol(covenant, 'UTA', cosigned)],
  },
  UCA: fromDispute('UCA', 'resolveChallenge'),
  RCA: fromDispute('RCA', 'resolveRebalance'),
  spent: {},
}

/** The signed transactions of a path that begins with the funding. */
export function signPath(deposit, names) {
  let position = 'unknown'
  return names.map((name) => {
    const [next, sign] = moves[position][name]
    position = next
    return sign(deposit)
  })
}

export const txidOfHex = (hex) => txidOf(decodeTransaction(hex))

/** Replaces the top `depth` blocks with nothing, so that the next block mined starts a new branch. */
export async function undoBlocks(bitcoind, depth) {
  const hash = await bitcoind.call('getblockhash', (await bitcoind.height()) - depth + 1)
  await bitcoind.call('invalidateblock', hash)
}

/** A P2WSH script of its own, and the witness with which anyone spends it. */
export function openScript() {
  const leaf = `04${(++instances + 2 ** 24).toString(16).padStart(8, '0')}`
  return { script: `0020${toHex(sha256(fromHex(leaf)))}`, witness: [leaf] }
}

/** Spends a coin of an open script, all but 100 sats of it, to `script`. */
export function spendOpen({ witness }, { txid, vout, amount }, script) {
  const inputs = [{ txid, vout, sequence: 0, witness }]
  const hex = encodeTransaction({
    version: 2,
    inputs,
    outputs: [{ script, amount: amount - 100 }],
    lockTime: 0,
  })
  return { hex, txid: txidOfHex(hex), vout: 0, amount: amount - 100 }
}

/** Gives `to` the blocks of `from` that it lacks, as a peer would, or with `headersOnly` just their headers. */
export async function relayBlocks(from, to, { headersOnly = false } = {}) {
  const hashes: string[] = []
  const has = (hash) => to.call('getblock', hash, 0).then(Boolean, () => false)
  for (let hash = await from.call('getbestblockhash'); !(await has(hash)); ) {
    hashes.unshift(hash)
    hash = (await from.call('getblockheader', hash)).previousblockhash
  }
  for (const hash of hashes) {
    if (headersOnly) await to.call('submitheader', await from.call('getblockheader', hash, false))
    else await to.call('submitblock', await from.call('getblock', hash, 0))
  }
}
