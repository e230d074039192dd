/** `npm run bench`. Each benchmark gets a process of its own, so that none runs on another's heap or compiled code. */
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { Argument, Command } from 'commander'
import { print, printJson, tell } from '../../cli/output.ts'

const names = [
  'block-scan',
  'block-ingest',
  'ceremony-verify',
  'light-client-sync',
  'finalized-update',
  'scale',
  'challenge-latency',
  'rpc-reads',
  'idle-requests',
  'command-start',
]

/** Linux's count of all processor time, and of the part that a hypervisor gave to others. */
function ticks() {
  const counts = existsSync('/proc/stat')
    ? readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number)
    : []
  return { all: counts.reduce((sum, count) => sum + count, 0), stolen: counts[7] ?? 0 }
}

async function measure(name: string) {
  const [startedAt, before] = [Date.now(), ticks()]
  // Standard output is kept for the results.
  const child = fork(fileURLToPath(import.meta.url), [name], { stdio: ['ignore', 2, 2, 'ipc'] })
  let rows: any[] | undefined
  child.on('message', (message: any) => {
    rows = message
  })
  await once(child, 'close')
  if (!rows) throw new Error(`${name} failed`)
  const after = ticks()
  const stolen = Math.round((100 * (after.stolen - before.stolen)) / (after.all - before.all || 1))
  tell(
    `${name}: ${Math.round((Date.now() - startedAt) / 1000)} s, with ${stolen}% of the processors' time stolen`,
  )
  return rows
}

const shown = (value: number) => Number(value.toPrecision(3)).toString()

function lineOf({ name, ours, peer, peerName, unit }) {
  const against =
    peer === null ? '' : `  ${peerName}: ${shown(peer)}, which is ${(peer / ours).toFixed(2)} times ours`
  return `${name.padEnd(36)}${shown(ours).padStart(8)} ${unit}${against}`
}

const command = new Command('npm run bench --')
  .addArgument(new Argument('[name...]', 'only these').choices(names))
  .option('--json', 'print JSON')
  .parse()

if (process.send) {
  const { run } = await import(`./${command.args[0]}.ts`)
  process.send(await run(), () => process.exit(0))
} else {
  const rows: any[] = []
  process.env.BSAD_TEST_DATA ??= fileURLToPath(new URL('../../../shared/data', import.meta.url))
  for (const name of command.args.length > 0 ? command.args : names) {
    if (name === 'block-scan' && !existsSync(process.env.BSAD_TEST_DATA))
      tell('block-scan is skipped: it needs the real blocks, in BSAD_TEST_DATA')
    else rows.push(...(await measure(name)))
  }
  if (command.opts().json) printJson(rows)
  else for (const row of rows) print(lineOf(row))
}
