import assert from 'node:assert/strict'
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { secp256k1 } from '@noble/curves/secp256k1.js'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { readImageConfig } from '../../cli/enclave/config.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import { checkCheckpoint, combineCheckpoints, signCheckpoint } from '../../protocol/enclave/checkpoint.ts'
import { bindingOf, imageConfigSchema } from '../../protocol/enclave/image-config.ts'
import { chains } from '../../protocol/light-client/chain.ts'
import * as schema from '../../protocol/schema.ts'
import { oracleCommand } from '../support/oracle-command.ts'
import { scratch } from '../support/scratch.ts'

describe('a threshold of checkpoint signers', () => {
  const [a, b, c, stranger]: any[] = Array.from({ length: 4 }, () =>
    privateKeyToAccount(generatePrivateKey()),
  )
  const chain = chains.hoodi
  const registry: any = `0x${'11'.repeat(20)}`
  const { chainId, genesisValidatorsRoot } = chain
  const block = { chainId, registry, genesisValidatorsRoot, slot: 64, root: '22'.repeat(32) }
  const configOf = (changes = {}) => {
    const checkpointSigners = [a, b, c].map(({ address }) => address)
    const config = { version: 2, chain, registry, checkpointSigners, checkpointThreshold: 2, ...changes }
    return schema.parse(imageConfigSchema, config, 'image.json')
  }
  const by = (account, changes = {}) =>
    signCheckpoint({ ...block, ...changes }, (hash) => account.sign({ hash: toEthHex(hash) }))
  const check = (...parts) =>
    checkCheckpoint(configOf(), { version: 2, ...block, signatures: parts.map((it) => it.signature) })

  it('is met by any two of three, in any order', async () => {
    for (const pair of [
      [a, b],
      [c, a],
      [b, stranger, c],
    ])
      await check(...(await Promise.all(pair.map((it) => by(it)))))
  })

  it('is not met by one signer twice, with a stranger, or with a signature of another block', async () => {
    const own = await by(a)
    const s = secp256k1.Point.Fn.ORDER - BigInt(`0x${own.signature.slice(64, 128)}`)
    const v = own.signature.endsWith('1b') ? '1c' : '1b'
    const mirrored = { signature: own.signature.slice(0, 64) + s.toString(16).padStart(64, '0') + v }
    for (const other of [own, mirrored, await by(stranger), await by(b, { slot: 96 })])
      await assert.rejects(check(own, other), /signed by 1 of this image's checkpoint signers, and needs 2/)
    await assert.rejects(checkCheckpoint(configOf(), own), /needs 2/)
    await assert.rejects(check(), /not signed by one of/)
  })

  it('combines the signatures of one block only, each signer once', async () => {
    const both: any = await combineCheckpoints([await by(a), await by(b)])
    assert.equal(both.signatures.length, 2)
    assert.deepEqual(await combineCheckpoints([await by(b), both, await by(a)]), both)
    await assert.rejects(combineCheckpoints([both, await by(c, { slot: 96 })]), /must sign one proposal/)
  })

  it('is refused in a configuration that could never meet it, or that would ignore it', () => {
    const twice = [a.address, a.address.toLowerCase()]
    assert.throws(() => configOf({ checkpointSigners: twice }), /more than the 1 different signers/)
    assert.throws(() => configOf({ checkpointThreshold: 0 }), /checkpointThreshold/)
    assert.throws(() => configOf({ checkpointThreshold: undefined }), /is needed in version 2/)
    assert.throws(() => configOf({ version: 1 }), /needs version 2/)
  })

  it('is refused in a file that lists one signer in the place of another, which version 1 allowed', async () => {
    const file = join(scratch(), 'image.json')
    const config = { ...configOf(), checkpointSigners: [a.address, b.address, a.address.toLowerCase()] }
    writeFileSync(file, JSON.stringify(config))
    await assert.rejects(readImageConfig(file), new RegExp(`lists ${a.address.toLowerCase()} twice`))
    writeFileSync(file, JSON.stringify({ ...config, version: 1, checkpointThreshold: undefined }))
    assert.equal((await readImageConfig(file)).checkpointSigners.length, 2)
  })

  it("is part of a key's binding, and at one is version 1's", () => {
    const [one, two, three] = [1, 2, 3].map((checkpointThreshold) =>
      bindingOf(configOf({ checkpointThreshold })),
    )
    assert.equal(new Set([one, two, three]).size, 3)
    assert.equal(one, bindingOf(configOf({ version: 1, checkpointThreshold: undefined })))
  })

  it('is met by commands that need no node and no config', async () => {
    const directory = scratch()
    const saved = (name, value) => {
      writeFileSync(join(directory, name), typeof value === 'string' ? value : JSON.stringify(value))
      return join(directory, name)
    }
    const keyFile = join(directory, 'signer.key')
    const address = (await oracleCommand('new-signer', keyFile)).trim()
    const key = readFileSync(keyFile, 'utf8')
    const proposal = saved('proposal.json', { version: 2, ...block, signatures: [] })
    const config = configOf({ checkpointSigners: [address, a.address] })
    const own = saved(
      'own.json',
      await oracleCommand('sign-checkpoint', proposal, '--key-file', keyFile, '-y'),
    )
    const combine = (...files) =>
      oracleCommand('combine-checkpoints', ...files, '--image-config', saved(`${files.length}.json`, config))
    await Promise.all([
      assert.rejects(oracleCommand('new-signer', keyFile), /is never replaced/),
      assert.rejects(oracleCommand('sign-checkpoint', proposal, '--key-file', keyFile), /add --yes/),
      assert.rejects(combine(own), /needs 2/),
      combine(own, saved('a.json', await by(a))).then((text) => checkCheckpoint(config, JSON.parse(text))),
    ])
    assert.deepEqual([readFileSync(keyFile, 'utf8'), statSync(keyFile).mode & 0o777], [key, 0o600])
  })
})
