import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { X509Certificate } from 'node:crypto'
import { builtFile } from '../../../config/package-root.ts'
import { awsNitroRoot } from '../../../protocol/attestation/root.ts'
import { verifyDocument } from '../../../protocol/attestation/verify.ts'
import { sha256, toHex } from '../../../protocol/bytes.ts'
import { describeWithData, readData } from '../../support/data.ts'
import { documentOf, madeAtMs, pcr, root } from '../../support/documents.ts'

const verify = (input, ...flags) =>
  spawnSync(process.execPath, [builtFile('cli/main.js'), 'attestation', 'verify', '-', ...flags], {
    input,
    encoding: 'utf8',
  })

describe('bsad attestation verify', () => {
  const document = documentOf()

  it('reads a document however it was saved', () => {
    const wrapped = document.toString('base64').replace(/.{64}/g, '$&\r\n')
    const forms = [
      Buffer.from(`\uFEFF${wrapped}\r\n`, 'utf16le'),
      `"${document.toString('base64url')}"\n`,
      ` 0x${toHex(document).toUpperCase()}\n`,
    ]
    for (const form of forms) {
      const { stdout, stderr } = verify(form, '--json', '--root', root)
      assert.equal(stderr, '')
      assert.deepEqual(JSON.parse(stdout), verifyDocument(document, root))
    }
  })

  it('prints for people, and warns of debug mode', () => {
    const debug = documentOf({
      pcrs: new Map([
        [0, pcr(0)],
        [4, pcr(4)],
      ]),
    })
    const { status, stdout, stderr } = verify(debug, '--root', root.toUpperCase().replace(/..(?!$)/g, '$&:'))
    assert.deepEqual(stdout.split('\n'), [
      'module      "i-0-enc0"',
      `time        ${new Date(madeAtMs).toISOString()}`,
      'image       unknown (debug mode)',
      `PCR4        ${toHex(pcr(4))}`,
      '',
    ])
    assert.match(stderr, /debug mode.*never trust it as an AO/)
    assert.equal(status, 0)
  })

  it("refuses in one line what is not under AWS's root, not a document, or too large", () => {
    const cases = [
      [document, /^bsad: the attestation is under the root \w+, not the trusted 641a0321\w+\n$/],
      ['{"a": 1}', /^bsad: - is not an attestation document, as raw CBOR, base64 or hex\n$/],
      ['A'.repeat(131_073), /^bsad: - is larger than the limit of 131072 bytes\n$/],
    ] as const
    for (const [input, cause] of cases) {
      const { status, stdout, stderr } = verify(input, '--json')
      assert.deepEqual([status, stdout], [1, ''])
      assert.match(stderr, cause)
    }
  })
})

describeWithData("AWS's own documents", () => {
  const documents = [
    ['2021-debug.cbor', 1614963709526, [3, 4], '00000000'],
    ['2022-signed-image.cbor', 1665651482136, [0, 1, 2, 3, 4, 8], 'f4d48b81'],
    ['2025-unsigned-image.b64', 1746487652119, [0, 1, 2, 3, 4], 'c853a6ac'],
    ['2026-indefinite.b64', 1767472867402, [0, 1, 2, 4], '4b8d4cf2'],
  ] as const

  it('are under the pinned root', () => {
    assert.equal(
      toHex(sha256(new X509Certificate(readData('nitro/aws-nitro-root-g1.pem')).raw)),
      awsNitroRoot,
    )
  })

  for (const [name, timestamp, measured, pcr0] of documents) {
    it(`${name} verifies, and does not with a bit of its PCRs changed`, () => {
      const file = readData(`nitro/attestation-${name}`)
      const { status, stdout } = verify(file, '--json')
      const said = JSON.parse(stdout)
      const nonzero = Object.keys(said.pcrs).filter((index) => /[^0]/.test(said.pcrs[index]))
      assert.deepEqual(
        [status, said.timestamp, nonzero.map(Number), said.pcrs[0].slice(0, 8), said.debug],
        [0, timestamp, measured, pcr0, name.includes('debug')],
      )
      const raw = name.endsWith('.b64') ? Buffer.from(file.toString(), 'base64') : file
      raw[raw.indexOf(said.pcrs[4], 0, 'hex')]! ^= 1
      assert.throws(() => verifyDocument(raw, awsNitroRoot), /signature that does not verify/)
    })
  }
})
