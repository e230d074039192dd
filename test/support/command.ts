import { execFile } from 'node:child_process'
import { builtFile } from '../../config/package-root.ts'

/** Runs the built `bsad` to its end. */
export function bsad(args: string[], { env = {}, cwd = undefined, input = '' }: any = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^BSAD_(?!BITCOIND$)/.test(name))
  return new Promise<{ code: number; stdout: string; stderr: string }>((resolve) => {
    const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, maxBuffer: 1 << 26 }
    execFile(process.execPath, [builtFile('cli/main.js'), ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? Number(error.code ?? -1) : 0, stdout, stderr }),
    ).stdin!.end(input)
  })
}
