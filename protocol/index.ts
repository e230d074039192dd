/** The protocol as a library, exported as `bsad/protocol`. It does no I/O, and runs in a browser. See docs/library.md. */

/** The specs of the `to.*` methods, for `peer.call` and `implement`. */
export * as operatorMethods from './api/to.ts'
export { awsNitroRoot } from './attestation/root.ts'
export { verifyDocument } from './attestation/verify.ts'
export { addressOf, dustLimit, scriptOf } from './bitcoin/address.ts'
export { feeChildPsbtOf, psbtOf, signatureIn } from './bitcoin/psbt.ts'
export { keyPathScript } from './bitcoin/taproot.ts'
export { decodeTransaction } from './bitcoin/transaction.ts'
export {
  checkDepositorSignatures,
  checkOraclesAccepted,
  checkResolutions,
  checkTerms,
  maxCeremonyDeposits,
} from './covenant/ceremony.ts'
export { anchorAmount, Covenant, covenantOf, depositIdOf, minimumDeposit } from './covenant/covenant.ts'
export { type Derived, derive } from './covenant/derive.ts'
export { finalizePsbtsOf } from './covenant/finalize.ts'
export { checkInstance, encodeInstance, type Instance, readInstance } from './covenant/instance.ts'
export { markerOf, markerStart, type Paid, readMarker } from './covenant/payout.ts'
export { mintConfirmations } from './covenant/presets.ts'
export type { Spend } from './covenant/spend.ts'
export { type Label, type Vault, vaultOf } from './covenant/vault.ts'
export { type Trust, verifyIdentity, verifyStatus } from './enclave/attested.ts'
export { Refusal } from './errors.ts'
export { registryAbi } from './registry/abi.ts'
export {
  activateCall,
  declareReservesCall,
  decodeImbalances,
  decodeMintAllowance,
  decodeStatus,
  depositsPerCall,
  imbalancesCall,
  maxActiveDeposits,
  mintAllowanceCall,
  rebalanceCall,
  redeemCall,
  registerCalls,
  registerRemainderCall,
  rejectCall,
  reorderCall,
  statusCall,
  surrenderCall,
  withdrawCall,
} from './registry/calls.ts'
export { consentHash, registrationConsent, remainderConsent, type TypedData } from './registry/consent.ts'
export {
  type DepositRecord,
  type HeldSignatures,
  isReleased,
  type PublicSignatures,
  type Status,
} from './registry/records.ts'
export { formatAmount } from './text.ts'
export {
  type Address,
  type Blocks,
  type Coin,
  type DepositId,
  type EthHex,
  type Height,
  type Outpoint,
  type Output,
  type Sats,
  type Script,
  type Seconds,
  type Signature,
  sumOf,
  type Txid,
  type UnixTime,
  type XOnlyKey,
} from './units.ts'
export { type CheckedCall, checkCall } from './wallet/check-call.ts'
export { type CheckedConsent, checkConsent } from './wallet/check-consent.ts'
export { type CheckedPsbt, checkPsbt } from './wallet/check-psbt.ts'
export type { Expected } from './wallet/expected.ts'
