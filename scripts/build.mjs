// `npm run build`. With no cache solc takes longer than tsc, so they run side by side.
import { spawn } from 'node:child_process'
import { once } from 'node:events'

const root = new URL('..', import.meta.url)

// npm puts tsc on the path.
/** @type {[string, ...string[]][]} */
const steps = [['tsc'], ['tsc', '-p', 'rpc/status'], [process.execPath, 'scripts/build-contracts.mjs']]
const exits = await Promise.all(
  steps.map(([command, ...args]) => once(spawn(command, args, { cwd: root, stdio: 'inherit' }), 'exit')),
)
if (exits.some(([code]) => code !== 0)) process.exit(1)
await import('./finish-build.mjs')
await import('./bundle-commands.mjs')
