/** libsecp256k1. Its WebAssembly does not bundle, so a browser gets `secp256k1.browser.ts`. */
export { isXOnlyPoint, verifySchnorr, xOnlyPointAddTweak } from 'tiny-secp256k1'
