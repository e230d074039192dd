import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { scratch } from './scratch.ts'

/** One bash that lasts, as a reader's terminal does, so that variables and background jobs carry over. */
export function openTerminal(cwd, env) {
  const [out, err] = ['out', 'err'].map((name) => join(scratch(), name))
  const bash = spawn('bash', ['--norc'], { cwd, env, detached: true, stdio: ['pipe', 'pipe', 'ignore'] })
  const closed = once(bash, 'close')
  const codes = createInterface({ input: bash.stdout })[Symbol.asyncIterator]()
  bash.stdin.write('set -o pipefail\n')
  return {
    /** Runs a command, and gives its exit code and what it printed. */
    async type(command) {
      bash.stdin.write(`{ ${command}\n} </dev/null >'${out}' 2>'${err}'; echo $?\n`)
      const { value, done } = await codes.next()
      if (done) throw new Error(`the shell ended at: ${command}`)
      return { code: Number(value), stdout: readFileSync(out, 'utf8'), stderr: readFileSync(err, 'utf8') }
    },
    /** Ends the shell and its jobs. */
    async close() {
      process.kill(-bash.pid!, 'SIGKILL')
      await closed
    },
  }
}
