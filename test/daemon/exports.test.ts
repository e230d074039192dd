import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { builtFile } from '../../config/package-root.ts'
import { version } from '../../protocol/version.ts'

/** Every name that a module's declarations export, types included. */
function exportsOf(path) {
  const text = readFileSync(builtFile(path), 'utf8')
  const listed = [...text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(
    ([, names]) => names.match(/\w+/g) ?? [],
  )
  const declared = [
    ...text.matchAll(/^export (?:declare )?(?:function|type|interface|const|class) (\w+)/gm),
  ].map(([, name]) => name)
  const spaces = [...text.matchAll(/^export \* as (\w+)/gm)].map(([, name]) => name)
  assert.doesNotMatch(text, /^export \* from/m)
  return [...listed, ...declared, ...spaces]
    .filter((name) => name !== 'type')
    .sort()
    .join(' ')
}

// These are promises: a release may add a name, and never takes one away.
describe('the public exports', () => {
  const { exports, version: released } = JSON.parse(readFileSync(builtFile('../package.json'), 'utf8'))
  const of = (entry) => exportsOf(exports[entry].types.replace('./dist/', ''))

  it("are of the package's version", () => assert.equal(version, released))

  it('are three modules', () =>
    assert.deepEqual(Object.keys(exports), ['./plugin', './client', './protocol', './package.json']))

  it('of bsad/plugin', () =>
    assert.equal(
      of('./plugin'),
      'Alert AnyKey Caller ChainView ConfirmedCoin Deposit Duty EventData EventName InvalidInputError Job KeptFile Move Peer Plugin PluginContext PluginMethod Position Refusal Signer Table Trail defineMethod definePlugin implement keptFile messageOf z',
    ))

  it('of bsad/client', () =>
    assert.equal(
      of('./client'),
      'Client ClientOptions Event MethodName Params Refusal Result RpcError SubscribeOptions Subscription createClient errorCodes',
    ))

  it('of bsad/protocol', () =>
    assert.equal(
      of('./protocol'),
      'Address Blocks CheckedCall CheckedConsent CheckedPsbt Coin Covenant DepositId DepositRecord Derived EthHex Expected Height HeldSignatures Instance Label Outpoint Output Paid PublicSignatures Refusal Sats Script Seconds Signature Spend Status Trust Txid TypedData UnixTime Vault XOnlyKey activateCall addressOf anchorAmount awsNitroRoot checkCall checkConsent checkDepositorSignatures checkInstance checkOraclesAccepted checkPsbt checkResolutions checkTerms consentHash covenantOf declareReservesCall decodeImbalances decodeMintAllowance decodeStatus decodeTransaction depositIdOf depositsPerCall derive dustLimit encodeInstance feeChildPsbtOf finalizePsbtsOf formatAmount imbalancesCall isReleased keyPathScript markerOf markerStart maxActiveDeposits maxCeremonyDeposits minimumDeposit mintAllowanceCall mintConfirmations operatorMethods psbtOf readInstance readMarker rebalanceCall redeemCall registerCalls registerRemainderCall registrationConsent registryAbi rejectCall remainderConsent reorderCall scriptOf signatureIn statusCall sumOf surrenderCall vaultOf verifyDocument verifyIdentity verifyStatus withdrawCall',
    ))

  it('of bsad/protocol each have a doc comment, and a place in the manual', () => {
    const index = readFileSync(builtFile('protocol/index.d.ts'), 'utf8')
    const manual = readFileSync(builtFile('../docs/library.md'), 'utf8')
    const documented = [...index.matchAll(/\{([^}]*)\} from '(.*)\.[jt]s'/g)].flatMap(([, names, path]) => {
      const text = readFileSync(builtFile(posix.join('protocol', `${path}.d.ts`)), 'utf8')
      return names
        .match(/\w+/g)
        .filter((name) => new RegExp(`\\*/\\nexport (declare )?\\w+ ${name}\\b`).test(text))
        .filter((name) => new RegExp(`\`${name}\\b`).test(manual))
    })
    const spaces = [...index.matchAll(/\*\/\nexport \* as (\w+)/g)].map(([, name]) => name)
    const listed = spaces.filter((name) => manual.includes(`\`${name}\``))
    assert.equal([...documented, ...listed].sort().join(' '), of('./protocol'))
  })
})
