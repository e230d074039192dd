/** Simulated AWS for the devnet: a Nitro root, a KMS, and enclaves that run the production program as processes. */
import { hash, randomBytes } from 'node:crypto'
import { mkdir, rm, writeFile } from 'node:fs/promises'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { builtFile } from '../config/package-root.ts'
import { fromHex, sha256, toHex } from '../protocol/bytes.ts'
import { callEnclave } from '../protocol/enclave/call.ts'
import { type ImageConfig, imageConfigSchema } from '../protocol/enclave/image-config.ts'
import type { AwsCredentials } from '../protocol/enclave/kms.ts'
import { Refusal } from '../protocol/errors.ts'
import type { Hex } from '../protocol/units.ts'
import { credentialsOf, type Kms, startKms } from './kms/server.ts'
import { type Issued, issue, longLived } from './nitro/certificate.ts'
import type { PlatformOptions } from './nitro/platform.ts'
import { startChild } from './process.ts'
import { waitFor } from './wait.ts'

/** What all of a devnet's enclaves share. */
export interface Nitro {
  /** The root certificate's SHA-256, for a node's `nitro_root`. */
  root: Hex
  authority: Issued
  kms: Kms
  /** The parameters of an enclave's `init`. */
  aws: { region: string; account: string; credentials: AwsCredentials }
  stop(): Promise<void>
}

/** A simulated image. */
export interface Image {
  config: ImageConfig
  /** Stands for the code: another release has another PCR0. */
  release?: string
  /** Stands for where the kernel's part ends: the same bytes cut elsewhere have the same PCR0, and another PCR1. */
  kernel?: string
  /** Stands for the release certificate: another has another PCR8, and null leaves the image unsigned. */
  certificate?: string | null
  debug?: boolean
  /** The simulated enclave's built program, if it is not this release's. */
  program?: string
}

/** A simulated enclave's process. */
export interface Enclave {
  /** The Unix socket that stands for its vsock port. */
  readonly socket: string
  readonly pid: number
  readonly pcr0: Hex
  readonly pcr1: Hex
  readonly pcr8: Hex
  stop(signal?: NodeJS.Signals): Promise<void>
  /** Starts it again on the same socket, with all its memory lost, and with any changes to its image. */
  restart(changes?: Partial<Image>): Promise<void>
}

/** Makes a Nitro root, and starts a KMS in this process. */
export async function startNitro(): Promise<Nitro> {
  const authority = issue({ name: 'simulated.nitro-enclaves', pathLength: 3, ...longLived() })
  const root = toHex(sha256(fromHex(authority.der)))
  const [region, account] = ['us-east-1', '111122223333']
  const kms = await startKms(region, root)
  return {
    root,
    authority,
    kms,
    aws: { region, account, credentials: credentialsOf(account) },
    stop: kms.stop,
  }
}

/** An image's PCRs, known before it runs. As on Nitro, its configuration is in PCR0, and debug mode zeroes all. */
export function measure({ config, release = '1', kernel = '1', certificate = 'devnet', debug }: Image): {
  pcr0: Hex
  pcr1: Hex
  pcr8: Hex
} {
  const zero = '00'.repeat(48)
  return {
    pcr0: debug ? zero : hash('sha384', JSON.stringify([release, imageConfigSchema.parse(config)])),
    pcr1: debug ? zero : hash('sha384', `kernel ${kernel}`),
    pcr8: debug || certificate === null ? zero : hash('sha384', certificate),
  }
}

/** The surroundings of an image that runs under `nitro`. */
export function platformOf(nitro: Nitro, image: Image, socket: string): PlatformOptions {
  const { pcr0, pcr1, pcr8 } = measure(image)
  return {
    root: nitro.authority,
    pcrs: { 0: pcr0, 1: pcr1, 8: pcr8 },
    socket,
    kms: { port: nitro.kms.port, ca: nitro.kms.ca },
  }
}

/** Starts an enclave, with its files and log in `directory`, which must be its own. It has no key and no checkpoint yet. */
export async function startEnclave(options: { nitro: Nitro; directory: string } & Image): Promise<Enclave> {
  const { nitro, directory, ...first } = options
  await mkdir(directory, { recursive: true })
  const near = resolve(directory, 'enclave.sock')
  // The kernel cuts a socket's path short.
  const socket = Buffer.byteLength(near) <= 100 ? near : join(tmpdir(), `bsad-${toHex(randomBytes(8))}.sock`)
  const [file, logFile] = [join(directory, 'enclave.json'), join(directory, 'enclave.log')]

  async function launch(image: Image) {
    const text = JSON.stringify({ platform: platformOf(nitro, image, socket), config: image.config })
    await writeFile(file, text, { mode: 0o600 })
    // As in a real image, no setting of this machine's reaches the program.
    const env = { AWS_EC2_METADATA_DISABLED: 'true' }
    const child = await startChild(
      process.execPath,
      [image.program ?? builtFile('devnet/nitro/main.js'), file],
      {
        logFile,
        env,
      },
    )
    try {
      await waitFor(
        'the enclave',
        async () => !child.running() || callEnclave(connect(socket), 'status', { nonce: '00' }),
      )
      if (!child.running()) throw new Refusal('unavailable', `the enclave exited: see ${logFile}`)
      return { image, child, ...measure(image) }
    } catch (error) {
      await child.stop()
      throw error
    }
  }

  let running = await launch(first)
  const stop: Enclave['stop'] = async (signal) => {
    await running.child.stop(signal)
    await rm(socket, { force: true })
  }
  return {
    socket,
    get pid() {
      return running.child.pid
    },
    get pcr0() {
      return running.pcr0
    },
    get pcr1() {
      return running.pcr1
    },
    get pcr8() {
      return running.pcr8
    },
    stop,
    async restart(changes = {}) {
      await stop()
      running = await launch({ ...running.image, ...changes })
    },
  }
}
