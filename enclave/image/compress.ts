import { gunzipSync } from 'node:zlib'
import { gzipSync } from 'fflate'

/**
 * Compresses a ramdisk to the same bytes on every machine. Node's zlib cannot: its output changes with Node's
 * version and with the CPU's instructions. This compressor is plain JavaScript, at the version that the release names.
 */
export function compress(archive: Uint8Array): Uint8Array {
  const packed = gzipSync(archive, { level: 1, mem: 8, mtime: 0 })
  // A fault of the compressor's would otherwise show only as an enclave that does not boot.
  if (!gunzipSync(packed).equals(archive))
    throw new Error('the compressed ramdisk does not unpack to its input')
  return packed
}
