/** The kernel's `newc` initramfs format, with nothing in it that depends on who built it, where or when. */
import { posix } from 'node:path'

/** A file of a ramdisk, or with no `data` an empty folder. Its path has no leading slash. */
export interface RamdiskEntry {
  path: string
  data?: Uint8Array
  executable?: boolean
}

const padding = (length: number): Buffer => Buffer.alloc(-length & 3)

function record(inode: number, mode: number, path: string, data: Uint8Array = Buffer.alloc(0)): Uint8Array[] {
  const name = Buffer.from(`${path}\0`)
  // Inode, mode, owner, group, links, time, size, four device numbers, name size, checksum.
  const fields = [inode, mode, 0, 0, 1, 0, data.length, 0, 0, 0, 0, name.length, 0]
  const header = Buffer.from(`070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}`)
  return [header, name, padding(header.length + name.length), data, padding(data.length)]
}

/** Packs the entries, sorted by path, with the folders above them: the kernel creates none by itself. */
export function packRamdisk(entries: RamdiskEntry[]): Buffer {
  const byPath = new Map(entries.map((entry) => [entry.path, entry]))
  if (byPath.size < entries.length) throw new TypeError('two entries of a ramdisk have one path')
  for (const { path } of entries) {
    for (let folder = posix.dirname(path); folder !== '.'; folder = posix.dirname(folder)) {
      if (byPath.get(folder)?.data) throw new TypeError(`${folder} is both a file and a folder`)
      byPath.set(folder, { path: folder })
    }
  }
  const records = [...byPath.values()]
    .sort((a, b) => (a.path < b.path ? -1 : 1))
    .flatMap(({ path, data, executable }, index) =>
      record(index + 1, data ? (executable ? 0o100755 : 0o100644) : 0o40755, path, data),
    )
  return Buffer.concat([...records, ...record(0, 0, 'TRAILER!!!')])
}

/** The content of one file of an archive that {@link packRamdisk} made. */
export function fileIn(archive: Buffer, path: string): Buffer | undefined {
  const aligned = (length: number): number => length + (-length & 3)
  for (let at = 0; archive.toString('latin1', at, at + 6) === '070701'; ) {
    const field = (index: number): number =>
      Buffer.from(archive.toString('latin1', at + 6 + 8 * index, at + 14 + 8 * index), 'hex').readUInt32BE()
    const nameEnd = at + 110 + field(11)
    const [start, end] = [aligned(nameEnd), aligned(nameEnd) + field(6)]
    if (archive.toString('utf8', at + 110, nameEnd - 1) === path) return archive.subarray(start, end)
    at = aligned(end)
  }
  return undefined
}
