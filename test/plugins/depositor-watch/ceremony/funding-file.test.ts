import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { p2tr, Transaction } from '@scure/btc-signer'
import { readFunding } from '../../../../cli/depositor/funding-file.ts'
import { encodeTransaction } from '../../../../protocol/bitcoin/transaction.ts'
import { depositor } from '../../../support/parties.ts'
import { scratch } from '../../../support/scratch.ts'

describe('a funding file', () => {
  const payment = p2tr(Buffer.from(depositor.key, 'hex'))
  const tx = new Transaction()
  tx.addInput({
    ...payment,
    txid: '11'.repeat(32),
    index: 0,
    witnessUtxo: { script: payment.script, amount: 100_000n },
  })
  tx.addOutput({ script: payment.script, amount: 90_000n })
  const unsigned = Buffer.from(tx.toPSBT(0))
  tx.sign(depositor.secret)
  const psbt = Buffer.from(tx.toPSBT(0))
  tx.finalize()

  async function read(content) {
    const path = join(scratch(), 'funding')
    await writeFile(path, content)
    return encodeTransaction(await readFunding(path))
  }

  const forms = {
    'a binary PSBT': psbt,
    'a binary transaction': Buffer.from(tx.hex, 'hex'),
    'wrapped base64': psbt.toString('base64').replace(/.{64}/g, '$&\r\n'),
    'upper-case hex in UTF-16': Buffer.from(`\uFEFF0x${tx.hex.toUpperCase()}\r\n`, 'utf16le'),
    'hex in quotes': `"${tx.hex}"\n`,
    "signrawtransactionwithwallet's reply": JSON.stringify({ hex: tx.hex, complete: true }, null, 2),
    "walletprocesspsbt's reply": JSON.stringify({ psbt: psbt.toString('base64'), complete: true }),
  }
  for (const [name, content] of Object.entries(forms))
    it(`is read from ${name}`, async () => assert.equal(await read(content), tx.hex))

  it('is refused with its cause', async () => {
    await assert.rejects(read('\n'), /funding is empty/)
    await assert.rejects(read(unsigned), /funding holds no signed transaction: the PSBT is not fully signed/)
    await assert.rejects(read(tx.hex.slice(0, -20)), /funding holds no signed transaction/)
  })
})
