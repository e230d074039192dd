import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { createHash, verify, X509Certificate } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { decode, encode } from 'cborg'
import { compress } from '../../../enclave/image/compress.ts'
import { fileIn, packRamdisk } from '../../../enclave/image/cpio.ts'
import { encodeImage } from '../../../enclave/image/eif.ts'
import { checkKernel } from '../../../enclave/image/kernel.ts'
import { readSigner, signImage } from '../../../enclave/image/signature.ts'
import { makeSigner, needs, sectionsOf } from '../../support/image.ts'
import { scratch } from '../../support/scratch.ts'

const sha384 = (data) => createHash('sha384').update(data).digest()
const extended = (data) => sha384(Buffer.concat([Buffer.alloc(48), sha384(data)])).toString('hex')
const parts = {
  kernel: Buffer.from('K'),
  commandLine: Buffer.from('line'),
  bootstrap: Buffer.from('BB'),
  application: Buffer.from('AAA'),
}

describe('ramdisk', () => {
  const entries = [
    { path: 'a/b/run', data: Buffer.from('12345'), executable: true },
    { path: 'empty' },
    ...['', 'x', 'xy', 'xyz'].map((text) => ({ path: `f${text}`, data: Buffer.from(text) })),
  ]

  it('is unpacked by GNU cpio, at every alignment', function () {
    needs(this, 'cpio')
    const folder = scratch()
    execFileSync('cpio', ['-i', '--quiet'], { cwd: folder, input: packRamdisk(entries) })
    for (const { path, data } of entries) if (data) assert.deepEqual(readFileSync(join(folder, path)), data)
    assert.equal(statSync(join(folder, 'a/b/run')).mode, 0o100755)
    assert.equal(statSync(join(folder, 'fx')).mode, 0o100644)
    assert.ok(statSync(join(folder, 'empty')).isDirectory())
  })

  it('does not depend on the order of its entries, and refuses clashing ones', () => {
    assert.deepEqual(packRamdisk(entries), packRamdisk(entries.toReversed()))
    assert.throws(() => packRamdisk([...entries, { path: 'fx' }]), /one path/)
    assert.throws(() => packRamdisk([...entries, { path: 'fx/y' }]), /both a file and a folder/)
  })

  it('gives each file back', () => {
    for (const { path, data } of entries) if (data) assert.deepEqual(fileIn(packRamdisk(entries), path), data)
    assert.equal(fileIn(packRamdisk(entries), 'absent'), undefined)
  })

  it('compresses to bytes that no machine, clock or upgrade of a package changes', function () {
    needs(this, 'gzip')
    // Repeats at many distances, over several of deflate's blocks.
    const data = Buffer.from(
      Array.from({ length: 20_000 }, (_, n) =>
        sha384(`${(n * n) % 1009}`).toString('hex', 0, 1 + (n % 40)),
      ).join(' '),
    )
    const packed = compress(data)
    assert.deepEqual(execFileSync('gzip', ['-d'], { input: packed }), data)
    assert.equal(Buffer.from(packed).toString('hex', 0, 8), '1f8b080000000000')
    assert.equal(sha384(packed).toString('hex', 0, 16), '3e285c7dc0b6f1517194d2dcba5b3f40')
  })
})

describe("AWS's kernel", () => {
  /** A setup header as the x86 boot protocol has it. */
  function bzImage(release) {
    const file = Buffer.alloc(0x4000)
    file.write('HdrS', 0x202)
    file.writeUInt16LE(0x3000, 0x20e)
    file.write(`${release} (nixbuild@nixbuilder) #1 SMP`, 0x3200)
    return file
  }
  const driver = (release) => Buffer.from(`\x7fELF\0vermagic=${release} SMP mod_unload modversions \0`)
  const packaged = '4.14.256-209.484.amzn2.x86_64'

  it('passes from 6.6 on, and brings a warning before that or when it is no kernel', () => {
    for (const release of ['6.6.79', '6.12.1'])
      assert.equal(checkKernel(bzImage(release), driver(release)), undefined)
    assert.match(checkKernel(bzImage(packaged), driver(packaged))!, /4\.14\.256.* leak memory/)
    assert.match(checkKernel(Buffer.from('text'), Buffer.from('text'))!, /only for a rehearsal/)
  })

  it("is refused with another kernel's driver", () => {
    assert.throws(
      () => checkKernel(bzImage('6.6.79'), driver(packaged)),
      /is Linux 6.6.79, and nsm.ko is for 4.14/,
    )
    assert.throws(() => checkKernel(bzImage('6.6.79'), Buffer.from('text')), /no kernel module/)
  })
})

describe('enclave image file', () => {
  it("has AWS's header, order of sections and checksum", () => {
    const { file } = encodeImage(parts)
    assert.equal(file.toString('hex', 0, 28), '2e656966000400000000000040000000000000000000000200000005')
    const sections = sectionsOf(file)
    assert.deepEqual(
      sections.map(({ type, data }) =>
        type === 5 ? Object.keys(JSON.parse(data)).join() : `${type}:${data}`,
      ),
      ['1:K', '2:line', 'ImageName,ImageVersion,BuildMetadata,DockerInfo,CustomMetadata', '3:BB', '3:AAA'],
    )
    const gzip = gzipSync(Buffer.concat([file.subarray(0, 544), file.subarray(548)]))
    assert.equal(file.readUInt32BE(544), gzip.readUInt32LE(gzip.length - 8))
  })

  it('measures each register over its own sections', () => {
    assert.deepEqual(encodeImage(parts).pcrs, {
      pcr0: extended('KlineBBAAA'),
      pcr1: extended('KlineBB'),
      pcr2: extended('AAA'),
      pcr8: '00'.repeat(48),
    })
  })

  describe('signed', () => {
    const now = Date.now() / 1000
    const pems = (options?) => {
      const { key, certificate } = makeSigner(scratch(), options)
      return { key: readFileSync(key, 'utf8'), certificate: readFileSync(certificate, 'utf8') }
    }
    before(function () {
      needs(this, 'openssl')
    })

    it('carries a COSE signature of PCR0, changes PCR8 alone, and is reproducible', () => {
      const pem = pems()
      const sign = (pcr0) => signImage(readSigner(pem, now), pcr0)
      const { file, pcrs } = encodeImage(parts, sign)
      const certificate = new X509Certificate(pem.certificate)
      assert.deepEqual(pcrs, { ...encodeImage(parts).pcrs, pcr8: extended(certificate.raw) })
      assert.deepEqual(encodeImage(parts, sign).file, file)

      const last = sectionsOf(file).at(-1)!
      assert.equal(last.type, 4)
      const [section] = decode(last.data)
      assert.deepEqual(Object.keys(section), ['signing_certificate', 'signature'])
      assert.equal(Buffer.from(section.signing_certificate).toString(), pem.certificate)
      const [header, , payload, signature] = decode(Buffer.from(section.signature), { useMaps: true })
      assert.equal(Buffer.from(header).toString('hex'), 'a1013822')
      assert.deepEqual(Object.entries(decode(payload)), [
        ['register_index', 0],
        ['register_value', [...Buffer.from(pcrs.pcr0, 'hex')]],
      ])
      const signed = encode(['Signature1', header, new Uint8Array(), payload])
      assert.ok(
        verify('sha384', signed, { key: certificate.publicKey, dsaEncoding: 'ieee-p1363' }, signature),
      )
    })

    it('refuses a short-lived certificate, a foreign key, another curve and what is not PEM', () => {
      const pem = pems()
      assert.throws(() => readSigner(pems({ days: 365 }), now), /at least 10 years/)
      assert.throws(() => readSigner({ ...pem, key: pems().key }, now), /not the signing certificate's/)
      assert.throws(() => readSigner(pems({ curve: 'prime256v1' }), now), /P-384/)
      assert.throws(() => readSigner({ ...pem, certificate: 'x' }, now), /not a PEM certificate/)
      assert.throws(() => readSigner({ ...pem, key: 'x' }, now), /not an unencrypted PEM private key/)
    })
  })
})
