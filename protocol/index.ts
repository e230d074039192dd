/** The protocol as a library, exported as `bsad/protocol`. It does no I/O, and runs in a browser. See docs/library.md. */

export { addressOf, scriptOf } from './address.ts'
export { awsNitroRoot } from './attestation/root.ts'
export { verifyDocument } from './attestation/verify.ts'
export { Covenant, depositIdOf } from './covenant.ts'
export { type Derived, derive } from './derive.ts'
export { type Trust, verifyIdentity, verifyStatus } from './enclave/attested.ts'
export { Refusal } from './errors.ts'
export { finalizePsbtsOf } from './finalize.ts'
export { checkInstance, encodeInstance, type Instance } from './instance.ts'
export { feeChildPsbtOf, psbtOf, signatureIn } from './psbt.ts'
export {
  decodeStatus,
  redeemCall,
  rejectCall,
  reorderCall,
  statusCall,
  surrenderCall,
  withdrawCall,
} from './registry/calls.ts'
export { consentHash, registrationConsent, remainderConsent, type TypedData } from './registry/consent.ts'
export type { Spend } from './spend.ts'
export type { Coin } from './units.ts'
export { type Vault, vaultOf } from './vault.ts'
export { type CheckedCall, checkCall } from './wallet/check-call.ts'
export { type CheckedConsent, checkConsent } from './wallet/check-consent.ts'
export { type CheckedPsbt, checkPsbt } from './wallet/check-psbt.ts'
export type { Expected } from './wallet/expected.ts'
