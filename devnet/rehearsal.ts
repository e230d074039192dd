/** What lets a newcomer play a TO and an AO of their own on a running devnet, from its `devnet.json`. */
import { join } from 'node:path'
import { z } from 'zod'
import { readJson } from '../config/files.ts'
import { isTable } from '../config/shape.ts'
import { createBitcoindRpc } from '../daemon/bitcoin/rpc.ts'
import { configIn } from '../enclave/image/build.ts'
import type { Image } from '../enclave/image/eif.ts'
import { addressOf, scriptOf } from '../protocol/bitcoin/address.ts'
import { Refusal } from '../protocol/errors.ts'
import * as schema from '../protocol/schema.ts'
import type { Txid } from '../protocol/units.ts'
import { simulatedPlatform } from './nitro/platform.ts'

const text = z.string()
const table = z.record(text, z.unknown())
const account = z.object({ address: text, privateKey: text })

const manifestSchema = z.object({
  pid: z.int().positive(),
  bitcoin: z.object({ rpcUrl: text, zmqUrl: text, cookieFile: text, wallet: text }),
  ethereum: z.object({
    executionUrl: text,
    chain: table,
    config: table,
    accounts: z.tuple([account], account),
  }),
  nitro: z.object({
    root: text,
    authority: z.object({ name: text, der: text, privateKey: text }),
    kms: z.object({ port: z.int(), ca: text }),
    aws: z.object({
      region: text,
      account: text,
      credentials: z.object({ accessKeyId: text, secretAccessKey: text }),
    }),
  }),
})
type Manifest = z.output<typeof manifestSchema>

/** Reads the manifest of the devnet that runs in a folder. */
export async function readManifest(directory: string): Promise<Manifest> {
  const file = join(directory, 'devnet.json')
  const manifest = schema.parse(manifestSchema, await readJson(file), file)
  try {
    process.kill(manifest.pid, 0)
  } catch (cause) {
    throw new Refusal('unavailable', `the devnet of ${file} has stopped: start one in a new folder`, {
      cause,
    })
  }
  return manifest
}

/** A config's values as the variables that override them. */
function overrides(prefix: string, settings: object): [string, unknown][] {
  return Object.entries(settings).flatMap(([key, value]) =>
    isTable(value)
      ? overrides(`${prefix}${key.toUpperCase()}__`, value)
      : [[prefix + key.toUpperCase(), value]],
  )
}

/** Shell commands that point any node and command at the devnet's chains, and set what docs/enclave.md asks for. */
export function shellExports({ bitcoin, ethereum, nitro }: Manifest): string[] {
  const [governor] = ethereum.accounts
  const { region, account, credentials } = nitro.aws
  const variables = {
    ...Object.fromEntries(
      overrides('BSAD_', {
        poll_seconds: 0.25,
        nitro_root: nitro.root,
        bitcoin: { rpc_url: bitcoin.rpcUrl, cookie_file: bitcoin.cookieFile, zmq_url: bitcoin.zmqUrl },
        ethereum: ethereum.config,
        keys: { passphrase: 'devnet' },
      }),
    ),
    BSAD_EXECUTION_URL: ethereum.executionUrl,
    BSAD_ETHEREUM_KEY: governor.privateKey,
    GOVERNOR: governor.address,
    NETWORK: 'regtest',
    CHAIN: JSON.stringify(ethereum.chain),
    KMS_REGION: region,
    KMS_ACCOUNT: account,
    KMS_KEY_ID: credentials.accessKeyId,
    KMS_SECRET: credentials.secretAccessKey,
  }
  return Object.entries(variables).map(
    ([name, value]) => `export ${name.replace(/\W/g, '_')}='${String(value).replaceAll("'", "'\\''")}'`,
  )
}

/** Pays one bitcoin from the devnet's wallet, and mines it. */
export async function fundAddress({ bitcoin }: Manifest, pasted: string): Promise<Txid> {
  const address = addressOf(scriptOf(pasted, 'regtest'), 'regtest')
  const rpc = createBitcoindRpc({
    rpc_url: `${bitcoin.rpcUrl}/wallet/${bitcoin.wallet}`,
    cookie_file: bitcoin.cookieFile,
    timeout_seconds: 30,
  })
  try {
    const txid = await rpc.call<Txid>('sendtoaddress', [address, 1])
    await rpc.call('generatetoaddress', [1, await rpc.call('getnewaddress')])
    return txid
  } finally {
    rpc.close()
  }
}

/**
 * Runs an enclave in this process, with an image's registers and configuration. The program is this bsad's own:
 * the one in the image believes AWS's roots alone.
 */
export async function simulateImage({ nitro }: Manifest, image: Image, socket: string): Promise<void> {
  // Loaded late: nothing else in this process needs the AWS SDK.
  const { runEnclave } = await import('../enclave/run.ts')
  const { pcr0, pcr1, pcr2, pcr8 } = image.pcrs
  const pcrs = { 0: pcr0, 1: pcr1, 2: pcr2, 8: pcr8 }
  await runEnclave(
    simulatedPlatform({ root: nitro.authority, kms: nitro.kms, pcrs, socket }),
    configIn(image),
  )
}
