import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { builtFile } from '../../config/package-root.ts'
import { alerts } from '../../daemon/api/methods.ts'
import { waitFor } from '../../devnet/wait.ts'

/** Starts `bsad` on a node's config, with no terminal. */
export function command(node, ...args) {
  const child = spawn(process.execPath, [builtFile('cli/main.js'), ...args, '--config', node.configFile])
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'])
    child[name].on('data', (chunk) => {
      output[name] += chunk
    })
  const kill = () => child.kill('SIGKILL')
  process.on('exit', kill)
  const ended = once(child, 'close').then(([code]) => {
    process.off('exit', kill)
    return { code, ...output }
  })
  return {
    ended,
    interrupt: () => child.kill('SIGINT') && ended,
    /** Waits for a line of progress. */
    async told(words) {
      await waitFor(
        `bsad to say ${words}`,
        () => child.exitCode !== null || assert.match(output.stderr, words) || true,
      )
      assert.match(output.stderr, words)
    },
    async text() {
      const { code, stdout, stderr } = await ended
      assert.equal(code, 0, stderr)
      return stdout
    },
    async json() {
      return JSON.parse(await this.text())
    },
    /** It must exit with one line that names this cause. */
    async refuses(cause) {
      const { code, stdout, stderr } = await ended
      assert.deepEqual([code, stdout, stderr.trimEnd().split('\n').length], [1, '', 1], stderr)
      assert.match(stderr, cause)
    },
  }
}

const alertOf = async (node, key) =>
  (await node.call(alerts, {})).items.find((alert) => alert.key === `depositor-watch/${key}`)

export const raised = (node, key) => waitFor(`the alert ${key}`, () => alertOf(node, key))
export const cleared = (node, key) =>
  waitFor(`the alert ${key} to clear`, async () => !(await alertOf(node, key)))
