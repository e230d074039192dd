/** `nitro-cli run-enclave` leaves a process behind and returns. This stays for the enclave's life, as a supervisor needs. */
import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { z } from 'zod'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import { tell } from '../output.ts'
import { interrupted } from '../signals.ts'
import { printPcrs, readImage } from './image-file.ts'
import { parseCid } from './proxy.ts'

const pollMs = 500
/** `nitro-cli` itself gives an enclave about a minute to boot. */
const timeoutMs = 300_000

const startedSchema = z.object({ EnclaveID: z.string().min(1), ProcessID: z.int().positive() })

async function nitroCli(program: string, ...args: string[]): Promise<string> {
  try {
    return (await promisify(execFile)(program, args, { timeout: timeoutMs })).stdout
  } catch (cause) {
    const said = (cause as { stderr?: string }).stderr?.replace(/\s+/g, ' ').trim()
    throw new Refusal('unavailable', `nitro-cli ${args[0]} failed: ${said || messageOf(cause)}`, { cause })
  }
}

function parseStarted(output: string): z.output<typeof startedSchema> {
  try {
    return startedSchema.parse(JSON.parse(output))
  } catch (cause) {
    throw new Refusal('unavailable', 'nitro-cli run-enclave named no enclave and process', { cause })
  }
}

/** A process that has ended stays listed, as a zombie, until its parent asks after it. */
async function isRunning(pid: number): Promise<boolean> {
  try {
    return !/\) Z [^)]*$/.test(await readFile(`/proc/${pid}/stat`, 'utf8'))
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes(String((error as NodeJS.ErrnoException).code))) return false
    throw error
  }
}

/** Starts an enclave, and fails when it ends. A signal ends that enclave and no other. */
export async function superviseEnclave(
  path: string,
  options: { cid: string; cpus: string; memory: string; nitroCli: string },
): Promise<void> {
  const settings = {
    '--eif-path': resolve(path),
    '--enclave-cid': parseCid(options.cid),
    '--cpu-count': schema.parse(schema.integer(1, 1024), Number(options.cpus), '--cpus'),
    '--memory': schema.parse(schema.integer(64, 2 ** 24), Number(options.memory), '--memory'),
  }
  const { pcrs, signed } = await readImage(path).then(({ pcrs, signature }) => ({
    pcrs,
    signed: !!signature,
  }))
  if (!signed)
    throw new Refusal(
      'conflict',
      `${path} is not signed, so it would hold no AO key: see bsad enclave attach`,
    )
  printPcrs(pcrs)

  const signalled = interrupted()
  const { EnclaveID: id, ProcessID: pid } = parseStarted(
    await nitroCli(options.nitroCli, 'run-enclave', ...Object.entries(settings).flat().map(String)),
  )
  tell(`the enclave ${id} runs`)
  let stopping = false
  void signalled.then(() => {
    stopping = true
  })
  // That process holds the enclave open, and ends when the enclave does.
  while (await isRunning(pid)) {
    if (stopping) return void (await nitroCli(options.nitroCli, 'terminate-enclave', '--enclave-id', id))
    await sleep(pollMs)
  }
  if (!stopping) throw new Refusal('unavailable', `the enclave ${id} has ended`)
}
