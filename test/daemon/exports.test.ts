import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { builtFile } from '../../devnet/package-root.ts'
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

  it('are two modules', () =>
    assert.deepEqual(Object.keys(exports), ['./plugin', './client', './package.json']))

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
})
