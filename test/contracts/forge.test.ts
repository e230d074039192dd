import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { artifactOf } from '../../daemon/ethereum/deployment.ts'

const forge = (...args) =>
  new Promise<any>((resolve) =>
    execFile(
      process.execPath,
      ['scripts/forge.mjs', ...args],
      { maxBuffer: 2 ** 26 },
      (error, stdout, stderr) => resolve({ code: error ? error.code : 0, output: stdout + stderr }),
    ),
  )

describe('Forge', () => {
  it('passes every unit, fuzz and invariant test, on the bytecode that ships', async () => {
    const { code, output } = await forge('test')
    assert.equal(code, 0, output)
    // Forge also exits with 0 when it finds nothing to run.
    const suites = readdirSync('contracts/test').filter((name) => name.endsWith('.t.sol'))
    assert.match(
      output,
      new RegExp(`Ran ${suites.length} test suites.*: [1-9]\\d+ tests passed, 0 failed, 0 skipped`),
    )
    // The proxy's creation code holds the registry's and the token's.
    const tested = JSON.parse(readFileSync('contracts/out/RegistryProxy.sol/RegistryProxy.json', 'utf8'))
    assert.ok(tested.bytecode.object === artifactOf('RegistryProxy').bytecode, 'other code was tested')
  }).timeout(400_000)

  it('hands on a failure', async () => {
    // With too little gas, a sound test fails.
    const { code, output } = await forge(
      'test',
      '--match-test',
      'accountHoldsAtMost',
      '--gas-limit',
      '30000000',
    )
    assert.match(output, /1 failed/)
    assert.equal(code, 1)
  }).timeout(400_000)

  it('finds the Solidity formatted', async () => {
    const { code, output } = await forge('fmt', '--check', 'contracts')
    assert.equal(code, 0, output)
  })
})
