/** The recovery file: all that a stock Bitcoin Core and an Ethereum wallet need for an exit. */
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { withChecksum } from '../../../protocol/bitcoin/descriptor.ts'
import { feeChildPsbtOf, psbtOf } from '../../../protocol/bitcoin/psbt.ts'
import { checkRecord } from '../../../protocol/covenant/ceremony.ts'
import type { Covenant } from '../../../protocol/covenant/covenant.ts'
import { finalizePsbtsOf } from '../../../protocol/covenant/finalize.ts'
import { rejectCall, statusCall, withdrawCall } from '../../../protocol/registry/calls.ts'
import type { StoredRecord } from '../../../protocol/registry/records.ts'
import type { Network, SatsPerVbyte } from '../../../protocol/units.ts'
import type { RecoveryFile } from './shapes.ts'

const feeRates: SatsPerVbyte[] = [1, 3, 10, 30, 100, 300]

function instructionsOf({ coin, instance }: Covenant): string[] {
  return [
    'Keep the order. An unbond that is sent before step 3 is final lets the TO keep the coin.',
    "1. Load the depositor's key in a wallet of Bitcoin Core 28 or later. If bsad held it, give what `bsad recover key` printed to importdescriptors.",
    `2. Check that \`gettxout ${coin.txid} ${coin.vout}\` shows 6 confirmations or more. If it shows nothing, the coin has moved: stop, and look for it with scantxoutset and the descriptors here.`,
    '3. eth_call ethereum.to with the data ethereum.status. If it gives 2 (Active), send ethereum.withdraw to ethereum.to from ethereum.from, which burns the tokens. If 1 (Pending), send ethereum.reject. If 5, the coin was rebalanced: stop. Wait until the call gives 3 or 4 at the block "finalized".',
    '4. walletprocesspsbt unbond.psbt, then sendrawtransaction its hex.',
    '5. If its fee is too low, pay with a child: `walletcreatefundedpsbt [] [{"YOUR ADDRESS":0.0001}] 0 {"minconf":1,"fee_rate":RATE}`, with RATE three times the rate that you want; joinpsbts that with feeChild; walletprocesspsbt the result; `submitpackage ["UNBOND HEX","CHILD HEX"]`.',
    `6. When the unbond has ${instance.t1} confirmations, pick a rate from finalize, walletprocesspsbt its psbt, and sendrawtransaction its hex. It pays returnAddress. A higher rate replaces a lower one.`,
    `7. If the TO challenges instead, the coin goes to UCA, and an AO returns it to returnAddress within ${instance.t2} blocks with nothing more from you.`,
  ]
}

/** A deposit's recovery file. A record with no way out is refused. */
export function recoveryOf(covenant: Covenant, record: StoredRecord, network: Network): RecoveryFile {
  checkRecord(covenant, { ...record, status: 'Active' }, 'Active')
  const { id, instance, vault } = covenant
  const { registry } = instance
  const unbond = covenant.spend('unbond')
  return {
    format: 'bsad-recovery',
    version: 1,
    instructions: instructionsOf(covenant),
    network,
    depositId: id,
    coin: covenant.coin,
    instance,
    returnAddress: addressOf(instance.returnScript, network),
    descriptors: {
      VA: vault.descriptor('VA'),
      UTA: vault.descriptor('UTA'),
      UCA: vault.descriptor('UCA'),
      RCA: vault.descriptor('RCA'),
      anchor: withChecksum(`tr(${instance.depositorKey})`),
    },
    ethereum: {
      chainId: instance.chainId,
      from: instance.account,
      to: registry,
      status: statusCall(registry, id).data,
      withdraw: withdrawCall(registry, [id]).data,
      reject: rejectCall(registry, [id]).data,
    },
    unbond: { txid: unbond.txid, psbt: psbtOf(unbond, { [instance.operatorKey]: record.signatures.unbond }) },
    feeChild: feeChildPsbtOf(unbond),
    finalize: finalizePsbtsOf(covenant, feeRates),
  }
}
