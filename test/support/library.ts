import assert from 'node:assert/strict'
import { mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { builtFile } from '../../config/package-root.ts'
import { scratch } from './scratch.ts'

/** A folder of somebody else's project, in which the built package is `bsad`. */
export function projectWithBsad() {
  const folder = scratch()
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(builtFile('..'), join(folder, 'node_modules/bsad'))
  return folder
}

/** Asserts a refusal, from any copy of bsad, with its cause on one line. */
export const refuses = (run, cause = /./, what = String(cause)) =>
  assert.throws(
    run,
    (error: any) => {
      assert.equal(error.kind, 'invalid', `${what}: ${error.stack}`)
      assert.match(error.message, cause)
      assert.doesNotMatch(error.message, /\n/)
      return true
    },
    what,
  )

/** Each copy of a PSBT with a bit changed in one byte, of every `step`. */
export function* flipsOf(psbt, step = 1) {
  const bytes = Buffer.from(psbt, 'base64')
  for (let at = 0; at < bytes.length; at += step)
    yield [at, Buffer.from(bytes.with(at, bytes[at]! ^ 0x80)).toString('base64')] as const
}

/** Each copy of some JSON with one value changed, by its path. */
export function* changesOf(value, path = '') {
  if (typeof value === 'number') yield [path, value + 1]
  else if (typeof value === 'string') yield [path, value.slice(0, -1) + (value.endsWith('0') ? '1' : '0')]
  else
    for (const [key, inner] of Object.entries(value))
      for (const [at, changed] of changesOf(inner, `${path}.${key}`))
        yield [at, Object.assign(structuredClone(value), { [key]: changed })]
}
