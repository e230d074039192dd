/**
 * How long a command takes, from its spawn to its exit, against `node -e ''`. The targets are 3 times
 * that for `bsad --help`, and 6 times for `bsad status`.
 *
 * `bsad status` reads the config and the cookie of a devnet's depositor, which holds one Active deposit,
 * and asks it over loopback. The three run in turn, 21 times after one round that warms the page cache,
 * and each figure is the median of wall time. They get no `NODE_` variable: `NODE_EXTRA_CA_CERTS`, for one,
 * slows every start alike, which would flatter the ratio.
 */
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { builtFile } from '../../config/package-root.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { median } from '../support/median.ts'
import { scratch } from '../support/scratch.ts'

const rounds = 21
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(NODE|BSAD)_/.test(name)))

async function timed(args: string[], expected: RegExp) {
  const startedAt = performance.now()
  const { stdout } = await promisify(execFile)(process.execPath, args, { env })
  const ms = performance.now() - startedAt
  assert.match(stdout, expected)
  return ms
}

export async function run() {
  const devnet = await startDevnet({ directory: scratch() })
  try {
    await new Stage(devnet).deposit([10_000_000])
    // They would be on machines of their own.
    const others = [devnet.to, ...devnet.oracles.flatMap(({ node, enclave }) => [node, enclave])]
    await Promise.all(others.map((part) => part.stop()))
    const main = builtFile('cli/main.js')
    const samples: Record<string, number>[] = []
    for (let round = 0; round <= rounds; round++)
      samples.push({
        bare: await timed(['-e', ''], /^$/),
        help: await timed([main, '--help'], /^Usage: bsad/),
        status: await timed(
          [main, 'status', '--config', devnet.depositor.configFile],
          /Active, in the vault/,
        ),
      })
    const of = (name) => median(samples.slice(1).map((sample) => sample[name]))
    return ['help', 'status'].map((name) => ({
      name: `command-start-${name}`,
      ours: of(name),
      peer: of('bare'),
      peerName: 'bare Node',
      unit: 'ms',
    }))
  } finally {
    await devnet.stop()
  }
}
