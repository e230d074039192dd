import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { builtFile } from '../../config/package-root.ts'

/** Starts `bsad` in a process group of its own, as a terminal would. */
export function startCommand(args, env = {}, cwd?) {
  const child = spawn(process.execPath, [builtFile('cli/main.js'), ...args], {
    cwd,
    detached: true,
    env: { ...process.env, ...env },
  })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (output[name] += data))
  const exited = once(child, 'close').then(([code]) => code)
  /** The commands of the group's living processes. */
  const group = () =>
    execFileSync('ps', ['-A', '-o', 'pgid=,args='], { encoding: 'utf8' })
      .split('\n')
      .filter((line) => Number.parseInt(line, 10) === child.pid)
  return {
    child,
    output,
    exited,
    group,
    /** Signals the whole group, as Ctrl-C does, and gives the exit code. */
    interrupt(signal = 'SIGINT') {
      if (group().length > 0) process.kill(-child.pid!, signal)
      return exited
    },
  }
}
