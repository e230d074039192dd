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
  assert.doesNotMatch(text, /^export \*/m)
  return [...listed, ...declared]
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
      'Alert AnyKey Caller ChainView ConfirmedCoin Deposit Duty EventData EventName Job KeptFile Move Peer Plugin PluginContext PluginMethod Position Refusal Signer Table Trail defineMethod definePlugin implement keptFile z',
    ))

  it('of bsad/client', () =>
    assert.equal(
      of('./client'),
      'Client ClientOptions Event MethodName Params Refusal Result RpcError SubscribeOptions Subscription createClient errorCodes',
    ))

  it('of bsad/protocol', () =>
    assert.equal(
      of('./protocol'),
      'CheckedCall CheckedConsent CheckedPsbt Coin Covenant Derived Expected Instance Refusal Spend Trust TypedData Vault addressOf awsNitroRoot checkCall checkConsent checkInstance checkPsbt consentHash decodeStatus depositIdOf derive encodeInstance feeChildPsbtOf finalizePsbtsOf psbtOf redeemCall registrationConsent rejectCall remainderConsent reorderCall scriptOf signatureIn statusCall surrenderCall vaultOf verifyDocument verifyIdentity verifyStatus withdrawCall',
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
    assert.equal(documented.sort().join(' '), of('./protocol'))
  })
})
