/** The program of the image. When it exits, AWS's init ends the enclave. */
import { readFileSync } from 'node:fs'
import { messageOf } from '../protocol/errors.ts'
import { paths, trialArgument, trialPassed } from './platform/layout.ts'
import { nitroPlatform } from './platform/nitro.ts'
import { checkRuntime } from './platform/runtime.ts'
import { runEnclave } from './run.ts'

function fail(error: unknown): never {
  process.stderr.write(`bsad enclave: ${messageOf(error)}\n`)
  process.exit(1)
}

try {
  if (process.argv[2] === trialArgument) {
    checkRuntime()
    process.stdout.write(trialPassed)
  } else await runEnclave(nitroPlatform(fail), JSON.parse(readFileSync(paths.config, 'utf8')))
} catch (error) {
  fail(error)
}
