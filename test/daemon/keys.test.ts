import assert from 'node:assert/strict'
import { recoverAddress } from 'viem/utils'
import { checkMnemonic, decryptKeys, encryptKeys } from '../../daemon/keys/key-file.ts'
import { createLocalSigner } from '../../daemon/keys/local-signer.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { verifySignature } from '../../protocol/bitcoin/schnorr.ts'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'

const mnemonic = `${'abandon '.repeat(11)}about`
const digest = 'ab'.repeat(32)

describe('keys', () => {
  const signer = createLocalSigner(mnemonic, 'mainnet')

  it("are where BIP-86 and Ethereum's wallets look", async () => {
    assert.equal(
      addressOf(keyPathScript(await signer.publicKey('depositor')), 'mainnet'),
      'bc1p5cyxnuxmeuwuvkwfem96lqzszd02n6xdcjrs20cac6yqjjwudpxqkedrcr',
    )
    assert.equal(await signer.ethereumAddress(), '0x9858effd232b4033e47d90003d41ec34ecaeda94')
  })

  it('stay at their paths', async () => {
    const keys = await Promise.all(['fees', 'operator', 'reserves'].map((name) => signer.publicKey(name)))
    assert.deepEqual(keys, [
      '44becfe627731a2ad296f83d6a4e8ab44b7a98baf48217de8d77ad9fb8c9cb80',
      'dfb09ac478ac3d36498b0ac631d6a171190968277e5c5fe92baa893f552039d8',
      '96f3669fee0c657d665b40bb295005ea36e4795a268ef52452f23e38688956c6',
    ])
  })

  it('sign for a leaf, for a key path and for Ethereum', async () => {
    const key = await signer.publicKey('operator')
    assert.ok(verifySignature(key, { digest, signature: await signer.signScriptPath('operator', digest) }))
    assert.ok(
      verifySignature(keyPathScript(key).slice(4), {
        digest,
        signature: await signer.signKeyPath('operator', digest),
      }),
    )
    const signed = await recoverAddress({
      hash: `0x${digest}`,
      signature: await signer.signEthereum(`0x${digest}`),
    })
    assert.equal(signed.toLowerCase(), await signer.ethereumAddress())
  })
})

describe('the key file', () => {
  const formatOne = {
    version: 1,
    cost: 10,
    salt: 'd25fbd35f1a95f1fba4bfd052dd257b3',
    nonce: 'f3965966282c0fec9d61b024',
    ciphertext:
      '9b3b70c64fcf5b116c67145bd2106c986e2f55f1b9534e46f2670edfd9c516ef3471bc66bc1041b980f7b83a34015b41e23a96a7934d405746fb7753c22bfe040eff9638ef843b9c702c105378015688f23d21c662274b17fa92c2e7d2',
    tag: '5af049a2144819c51f109a815ab5b225',
  }

  it('opens in format 1, however the passphrase composes its accents', () => {
    for (const passphrase of ['caf\u00e9', 'cafe\u0301'])
      assert.equal(decryptKeys(formatOne, passphrase, 'keys.json'), mnemonic)
  })

  it('opens what it wrote, and shows none of it', () => {
    const text = encryptKeys(mnemonic, 'secret', 10)
    assert.doesNotMatch(text, /abandon|secret/)
    assert.equal(decryptKeys(JSON.parse(text), 'secret', 'keys.json'), mnemonic)
  })

  it('refuses a wrong passphrase, a newer format and an empty passphrase', () => {
    assert.throws(() => decryptKeys(formatOne, 'cafe', 'keys.json'), /the passphrase does not open keys.json/)
    assert.throws(() => decryptKeys({ ...formatOne, version: 2 }, 'café', 'keys.json'), /needs a newer bsad/)
    assert.throws(() => encryptKeys(mnemonic, ''), /passphrase is empty/)
  })

  it('takes a mnemonic as people write it, and never repeats a word of it', () => {
    assert.equal(
      checkMnemonic(
        mnemonic
          .split(' ')
          .map((word, index) => `${index + 1}. ${word.toUpperCase()}\r\n`)
          .join(''),
      ),
      mnemonic,
    )
    assert.throws(() => checkMnemonic(mnemonic.replace('about', 'abuot')), {
      message: 'word 12 of the mnemonic is not in the BIP-39 English list',
    })
    assert.throws(() => checkMnemonic(mnemonic.replace('about', 'above')), /fail their checksum/)
  })
})
