import assert from 'node:assert/strict'
import { createPrivateKey, X509Certificate } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { decode, encode } from 'cborg'
import { encodeImage } from '../../../enclave/image/eif.ts'
import { decodeImage } from '../../../enclave/image/read-eif.ts'
import { signImage } from '../../../enclave/image/signature.ts'
import { InvalidInputError } from '../../../protocol/errors.ts'
import { enclaveCommand, makeSigner, needs, newSigning, sectionsOf } from '../../support/image.ts'
import { scratch } from '../../support/scratch.ts'

const partsOf = (...texts) => {
  const [kernel, commandLine, bootstrap, application] = texts.map((text) => Buffer.from(text))
  return { kernel, commandLine, bootstrap, application }
}
const parts = partsOf('kernel', 'one two', 'boot', 'application')

function withChecksum(file) {
  file.writeUInt32BE(crc32(Buffer.concat([file.subarray(0, 544), file.subarray(548)])), 544)
  return file
}

/** A file of these sections in this order, whose table lists those that `listed` picks. */
function craft(sections, listed = (rows) => rows) {
  const header = Buffer.from(encodeImage(parts).file.subarray(0, 548)).fill(0, 26)
  let at = 548
  const rows: number[][] = []
  const body = sections.map(({ type, data }) => {
    const section = Buffer.concat([Buffer.alloc(12), data])
    section.writeUInt16BE(type)
    section.writeUInt32BE(data.length, 8)
    rows.push([at, data.length])
    at += section.length
    return section
  })
  header.writeUInt16BE(listed(rows).length, 26)
  for (const [index, [offset, size]] of listed(rows).entries()) {
    header.writeUInt32BE(offset, 32 + index * 8)
    header.writeUInt32BE(size, 288 + index * 8)
  }
  return withChecksum(Buffer.concat([header, ...body]))
}

describe("a stranger's image", () => {
  let sign, signed, sections
  const refuses = (file, cause) => assert.throws(() => decodeImage(file, 'x.eif'), cause)

  before(function () {
    needs(this, 'openssl')
    sign = newSigning(scratch())
    signed = encodeImage(parts, sign)
    sections = sectionsOf(signed.file)
  })

  it('is read back as it was built, signed or not', () => {
    assert.deepEqual(craft(sections), signed.file)
    for (const { file, pcrs } of [signed, encodeImage(parts)]) {
      const read = decodeImage(file, 'x.eif')
      assert.deepEqual([read.parts, read.pcrs], [parts, pcrs])
    }
  })

  it('is refused when its table leads the hypervisor to other code than a walk finds', () => {
    const other = craft([{ type: 3, data: Buffer.from('other code!') }]).subarray(548)
    const hiding = sections.with(2, { type: 5, data: other })
    refuses(
      craft(hiding, (rows) => rows.with(4, [rows[2][0] + 12, 11])),
      /x.eif is refused: its table and the order of its sections disagree on where section 5 starts/,
    )
    refuses(
      craft(sections, (rows) => rows.with(3, rows[4]).with(4, rows[3])),
      /where section 4 starts/,
    )
    refuses(
      craft(sections, (rows) => rows.with(4, [rows[4][0], 3])),
      /disagree on that section's size/,
    )
    refuses(
      craft(sections, (rows) => rows.slice(0, 5)),
      /bytes after its last section/,
    )
  })

  it('is refused with sections that are doubled, missing or in another order', () => {
    refuses(craft([...sections, sections[4]]), /has 7 sections/)
    refuses(craft(sections.slice(0, 4)), /has 4 sections/)
    refuses(craft(sections.with(5, sections[4])), /section 6 is not the signature/)
    refuses(craft(sections.with(0, sections[1]).with(1, sections[0])), /section 1 is not the kernel/)
  })

  it('is refused with any byte outside its parts changed, even under a right checksum, and at any shorter length', () => {
    const { file } = encodeImage(parts)
    const inParts = (at) =>
      sectionsOf(file).some(({ type, data }) => {
        const start = data.byteOffset - file.byteOffset
        return type !== 5 && at >= start && at < start + data.length
      })
    for (let at = 0; at < file.length; at++) {
      const changed = Buffer.from(file)
      changed[at] ^= 0x80
      refuses(changed, InvalidInputError)
      if (!inParts(at) && (at < 544 || at >= 548)) refuses(withChecksum(changed), InvalidInputError)
      refuses(file.subarray(0, at), InvalidInputError)
    }
  })

  it('is refused with a signature of another PCR0, two signatures, or one that cannot be read', () => {
    const withSignature = (data) => craft(sections.with(5, { type: 4, data }))
    refuses(withSignature(sign(Buffer.alloc(48)).section), /signature is not of its PCR0/)
    const [own] = decode(signed.signature.section)
    const [other] = decode(encodeImage(parts, newSigning(scratch())).signature!.section)
    const section = (entries) => withSignature(encode(entries, { mapSorter: () => 0 }))
    refuses(section([{ ...own, signing_certificate: other.signing_certificate }]), /not of its PCR0/)
    refuses(section([own, other]), /more than one certificate and one signature/)
    const both = [...own.signing_certificate, ...other.signing_certificate]
    refuses(section([{ ...own, signing_certificate: both }]), /more than one certificate/)
    refuses(section([]), /signature cannot be read/)
    refuses(withSignature(Buffer.alloc(32_769)), /larger than the limit/)
  })

  describe('and the commands', () => {
    const folder = scratch()
    const bsad = (line) => enclaveCommand(folder, line.split(' '))
    const fails = (line, stderr) => assert.rejects(bsad(line), { code: 1, stdout: '', stderr })
    let pcrs

    before(() => {
      pcrs = signed.pcrs
      // The same bytes, cut elsewhere: the TO's signature holds for both.
      const recut = (...texts) => encodeImage(partsOf(...texts), () => signed.signature)
      const images = {
        own: encodeImage(parts),
        release: signed,
        other: encodeImage({ ...parts, application: Buffer.from('other') }, sign),
        shifted: recut('kernel', 'one two', 'bootapp', 'lication'),
        shortened: recut('kernelone ', 'two', 'boot', 'application'),
      }
      for (const [name, { file }] of Object.entries(images)) writeFileSync(join(folder, name), file)
    })

    it('describe prints each register, and tells a moved border by PCR1', async () => {
      const expecting = `--pcr0 0x${pcrs.pcr0.toUpperCase()} --pcr1 ${pcrs.pcr1} --pcr8 ${pcrs.pcr8}`
      assert.deepEqual(JSON.parse((await bsad(`describe release --json ${expecting}`)).stdout), pcrs)
      await fails(`describe shifted ${expecting}`, /shifted has the PCR1 \w{96}, not/)
    })

    it('compare passes the same bytes alone, even where every register agrees', async () => {
      assert.match(
        (await bsad(`compare own release --pcr8 ${pcrs.pcr8}`)).stdout,
        new RegExp(`PCR1 ${pcrs.pcr1}`),
      )
      assert.deepEqual(decodeImage(readFileSync(join(folder, 'shortened')), '').pcrs, pcrs)
      await fails('compare own shortened', /differs from own in its kernel, command line/)
      await fails('compare own other', /in its application ramdisk/)
      await fails('compare release own', /own is not signed/)
      await fails('compare ./release release', /release is named twice/)
    })

    it("attach gives the operator's own bytes under the published certificate, or nothing", async () => {
      const { stderr } = await bsad(`attach own shifted --pcr8 ${pcrs.pcr8} --out attached`)
      assert.match(stderr, /warning: shifted has your PCR0 with another bootstrap ramdisk/)
      assert.deepEqual(readFileSync(join(folder, 'attached')), signed.file)
      await fails(`attach own other --pcr8 ${pcrs.pcr8} --out none`, /signs another PCR0/)
      await fails(`attach own release --pcr8 ${pcrs.pcr0} --out none`, /has the PCR8/)
      assert.ok(!existsSync(join(folder, 'none')))
    })

    it('compare and attach refuse a certificate whose expiry would soon keep the enclave from starting', async () => {
      const releaseFor = (days) => {
        const files = makeSigner(folder, { days })
        const certificate = new X509Certificate(readFileSync(files.certificate))
        const key = createPrivateKey(readFileSync(files.key))
        const { file, pcrs } = encodeImage(parts, (pcr0) => signImage({ certificate, key }, pcr0))
        writeFileSync(join(folder, `for-${days}`), file)
        return `own for-${days} --pcr8 ${pcrs.pcr8}`
      }
      const brief = releaseFor(4 * 365)
      await fails(`compare ${brief}`, /certificate expires on .* at least 5 years left/)
      await fails(`attach ${brief} --out none`, /at least 5 years left/)
      assert.ok(!existsSync(join(folder, 'none')))
      await bsad(`attach ${releaseFor(6 * 365)} --out older`)
    })
  })
})
