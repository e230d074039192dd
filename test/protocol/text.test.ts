import assert from 'node:assert/strict'
import { addressOf, scriptOf } from '../../protocol/bitcoin/address.ts'
import { decodeText, formatAmount, parseAmount } from '../../protocol/text.ts'

describe('text as people save it', () => {
  const text = 'a = "é"\nb = 1\n'
  const utf16 = (value) => Buffer.from(value, 'utf16le')
  const saved = {
    'UTF-8 with a byte-order mark': Buffer.from(`\uFEFF${text}`),
    'UTF-16LE': utf16(`\uFEFF${text}`),
    'UTF-16BE': utf16(`\uFEFF${text}`).swap16(),
    'UTF-16LE with no mark': utf16(text),
    'UTF-16BE with no mark': utf16(text).swap16(),
    CRLF: Buffer.from(text.replaceAll('\n', '\r\n')),
    CR: Buffer.from(text.replaceAll('\n', '\r')),
  }
  for (const [name, bytes] of Object.entries(saved))
    it(`reads ${name}`, () => assert.equal(decodeText(bytes, 'it'), text))

  it('does not guess a code page', () => {
    assert.throws(
      () => decodeText(Buffer.from(text, 'latin1'), 'a.toml'),
      /a.toml is neither UTF-8 nor UTF-16/,
    )
  })
})

describe('amounts', () => {
  const clear = {
    '0.5 BTC': 5e7,
    '.00000001btc': 1,
    ' 21000000 BTC ': 21e14,
    '0.29 btc': 29e6,
    '50_000 sats': 5e4,
    '1,000,000 SATS': 1e6,
    '1 000 sat': 1e3,
  }
  for (const [text, sats] of Object.entries(clear))
    it(`reads ${text}`, () => assert.equal(parseAmount(text), sats))

  const unclear = {
    '100000': /has no unit/,
    '0,5 BTC': /has a comma/,
    '1,000 BTC': /has a comma/,
    '1.000 sats': /not a whole number of satoshis/,
    '0.000000001 BTC': /not a whole number of satoshis/,
    '5 mBTC': /unknown unit/,
    '-1 BTC': /not a number with a unit/,
    '1e3 sats': /not a number with a unit/,
    '21000001 BTC': /more than 21 million/,
  }
  for (const [text, cause] of Object.entries(unclear))
    it(`refuses ${text}`, () => assert.throws(() => parseAmount(text), cause))

  it('are written with eight decimals', () => {
    assert.deepEqual([1, -150_000_000].map(formatAmount), ['0.00000001 BTC', '-1.50000000 BTC'])
  })
})

describe('addresses', () => {
  // From BIP-350.
  const key = '79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798'
  const address = 'bc1p0xlxvlhemja6c4dqv22uapctqupfhlxm9h8z3k2e72q4k9hcz7vqzk5jj0'

  it('are read in upper case and with spaces', () => {
    assert.equal(scriptOf(` ${address.toUpperCase()}\n`, 'mainnet'), `5120${key}`)
    assert.equal(addressOf(`5120${key}`, 'mainnet'), address)
  })

  it('can be shown for a key that is off the curve, but are not taken as a payee', () => {
    const lost = addressOf(`5120${'ff'.repeat(32)}`, 'regtest')
    assert.match(lost, /^bcrt1pl{51}s\w{6}$/)
    assert.throws(() => scriptOf(lost, 'regtest'), /is not a valid regtest address/)
  })
})
