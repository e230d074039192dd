/** What can be told of AWS's kernel and driver without booting them. */
import { InvalidInputError } from '../../protocol/errors.ts'

/** The release that a bzImage names in its setup header, by the x86 boot protocol. */
function releaseOf(kernel: Buffer): string | undefined {
  if (kernel.length < 0x210 || kernel.toString('latin1', 0x202, 0x206) !== 'HdrS') return undefined
  const at = 0x200 + kernel.readUInt16LE(0x20e)
  return /^\d+\.\d+[\w.+-]*/.exec(kernel.toString('latin1', at, at + 128))?.[0]
}

/** Refuses a driver that was built for another kernel, at which AWS's init would stop. Gives a warning, if one is due. */
export function checkKernel(kernel: Buffer, driver: Buffer): string | undefined {
  const release = releaseOf(kernel)
  if (!release) return 'bzImage is no x86-64 Linux kernel, so the image is good only for a rehearsal'
  const builtFor = /vermagic=([\w.+-]+)/.exec(driver.toString('latin1'))?.[1]
  if (builtFor !== release) {
    throw new InvalidInputError(
      `bzImage is Linux ${release}, and nsm.ko is ${builtFor ? `for ${builtFor}` : 'no kernel module'}: take both from one build`,
    )
  }
  if (release.localeCompare('6.6', 'en', { numeric: true }) >= 0) return undefined
  return `bzImage is Linux ${release}, and AWS's kernels before 6.6 leak memory with vsock traffic: see "The kernel" in docs/enclave.md`
}
