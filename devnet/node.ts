import { mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { stringify } from 'smol-toml'
import { builtFile } from '../config/package-root.ts'
import { cookieFileOf } from '../config/rpc.ts'
import * as methods from '../daemon/api/methods.ts'
import { pathsIn } from '../daemon/data-dir.ts'
import type { Signer } from '../daemon/keys/interface.ts'
import { encryptKeys, newMnemonic } from '../daemon/keys/key-file.ts'
import { createLocalSigner, secretKeys } from '../daemon/keys/local-signer.ts'
import { keyPathScript } from '../protocol/bitcoin/taproot.ts'
import { toEthHex, toHex } from '../protocol/bytes.ts'
import { Refusal } from '../protocol/errors.ts'
import type { Address, EthHex, Script } from '../protocol/units.ts'
import { type Client, createClient } from '../rpc/client.ts'
import { type Child, startChild } from './process.ts'
import { waitFor } from './wait.ts'

/** A config's tables, as they go into the file. */
// biome-ignore lint/suspicious/noExplicitAny: scripts and tests edit any setting, and the daemon checks the result
export type Tables = Record<string, any>

/** A party's keys. The devnet holds them too, so that it can play that party's misbehaviour. */
export interface Keys {
  mnemonic: string
  signer: Signer
  address: Address
  privateKey: EthHex
  feeScript: Script
}

/** A `bsad run` process, and the way to its JSON-RPC with the cookie. */
export interface Node extends Client {
  readonly name: string
  readonly url: string
  readonly keys: Keys
  readonly configFile: string
  readonly dataDir: string
  readonly logFile: string
  /** Written to the file at each start. */
  readonly config: Tables
  readonly token: string
  readonly pid: number | undefined
  running(): boolean
  /** Resolves once it answers JSON-RPC. It may still be syncing. `main` is another build's `cli/main.js`. */
  start(main?: string): Promise<void>
  /** Resolves once both its indexes are whole. */
  ready(): Promise<void>
  stop(signal?: NodeJS.Signals): Promise<void>
  /** Only while it is stopped. */
  deleteDatabase(): Promise<void>
}

/** A devnet's keys guard nothing, so their file is quick to open. */
const keyCost = 10
const passphrase = 'devnet'

/** New random keys. */
export async function newKeys(): Promise<Keys> {
  const mnemonic = newMnemonic()
  const signer = createLocalSigner(mnemonic, 'regtest')
  return {
    mnemonic,
    signer,
    address: await signer.ethereumAddress(),
    privateKey: toEthHex(toHex(secretKeys(mnemonic, 'regtest')('ethereum'))),
    feeScript: keyPathScript(await signer.publicKey('fees')),
  }
}

/** The `[keys]` table that opens the files which {@link createNode} writes. */
export const keysTable = (): Tables => ({ file: 'keys.json', passphrase_file: 'passphrase' })

interface NodeOptions {
  name: string
  directory: string
  keys: Keys
  config: Tables
}

const write = (file: string, text: string): Promise<void> => writeFile(file, text, { mode: 0o600 })

/** Writes a node's keys into `directory`. It is not started. */
export async function createNode(options: NodeOptions): Promise<Node> {
  const { directory, keys } = options
  await mkdir(directory, { recursive: true })
  await write(join(directory, keysTable().file), encryptKeys(keys.mnemonic, passphrase, keyCost))
  await write(join(directory, keysTable().passphrase_file), passphrase)
  return openNode(options)
}

/** The node whose keys are in `directory` already. It is not started. */
export function openNode({ name, directory, keys, config }: NodeOptions): Node {
  const [configFile, dataDir, logFile] = ['bsad.toml', 'data', 'bsad.log'].map((file) =>
    join(directory, file),
  ) as [string, string, string]
  const url = `http://127.0.0.1:${config.rpc.port}`
  // Settings in this shell's environment are meant for some other node.
  const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !/^(BSAD|AWS)_/.test(key)))
  let child: Child | undefined
  let token = ''

  /** Waits for a condition, unless the process ends first. */
  async function whileRunning(what: string, check: () => Promise<unknown>): Promise<void> {
    await waitFor(`${name} ${what}`, async () => !node.running() || check())
    if (node.running()) return
    const last = (await readFile(logFile, 'utf8')).trimEnd().split('\n').at(-1)
    throw new Refusal('unavailable', `${name} exited: ${last}`)
  }

  const node: Node = {
    ...{ name, url, keys, configFile, dataDir, logFile, config },
    get token() {
      return token
    },
    get pid() {
      return child?.pid
    },
    running: () => child?.running() ?? false,
    call: (spec, params) => createClient({ url, token, timeoutMs: 120_000 }).call(spec, params),
    async start(main = builtFile('cli/main.js')) {
      await write(configFile, `${stringify(config)}\n`)
      child = await startChild(process.execPath, [main, 'run', '--config', configFile], {
        logFile,
        env: { ...env, AWS_EC2_METADATA_DISABLED: 'true' },
      })
      await whileRunning('to start', async () => {
        token = await readFile(cookieFileOf(dataDir), 'utf8')
        return node.call(methods.info, {})
      })
    },
    ready: () =>
      whileRunning('to be ready', async () => {
        const { ready, checks } = await node.call(methods.health, {})
        if (ready) return true
        throw new Refusal('unavailable', checks.flatMap(({ problem }) => problem ?? []).join('; '))
      }),
    stop: async (signal) => child?.stop(signal),
    deleteDatabase: () => rm(pathsIn(dataDir).database, { recursive: true, force: true }),
  }
  return node
}
