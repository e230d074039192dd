/** Somebody else's project, with a copy of bsad and of zod that are not the daemon's, as beside a global install. */
import { execFile } from 'node:child_process'
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { builtFile } from '../../config/package-root.ts'

const root = builtFile('..')

export function installCopyOfBsad(project) {
  const modules = join(project, 'node_modules')
  for (const name of ['dist', 'package.json'])
    cpSync(join(root, name), join(modules, 'bsad', name), { recursive: true })
  for (const name of readdirSync(join(root, 'node_modules')).filter((name) => !name.startsWith('.'))) {
    if (name === 'zod') cpSync(join(root, 'node_modules/zod'), join(modules, name), { recursive: true })
    else symlinkSync(join(root, 'node_modules', name), join(modules, name))
  }
  writeFileSync(join(project, 'package.json'), '{"type": "module"}')
}

/** Compiles a role's source in the project, where nothing of bsad but its exports can be reached. Gives its module. */
export async function buildRoleIn(project, role) {
  const source = join(root, 'plugins', role)
  const files = readdirSync(source, { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.ts'),
  )
  for (const name of files) {
    const text = readFileSync(join(source, name), 'utf8')
      .replace(/'(\.\.\/)+daemon\/plugin\.ts'/g, "'bsad/plugin'")
      .replace(/'(\.\.\/)+protocol\/index\.ts'/g, "'bsad/protocol'")
    mkdirSync(dirname(join(project, role, name)), { recursive: true })
    writeFileSync(join(project, role, name), text)
  }
  const { compilerOptions } = JSON.parse(readFileSync(join(root, 'tsconfig.json'), 'utf8'))
  const config = { compilerOptions: { ...compilerOptions, declaration: false }, include: [role] }
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify(config))
  await promisify(execFile)(join(root, 'node_modules/.bin/tsc'), [], { cwd: project }).catch(({ stdout }) => {
    throw new Error(`${role} does not build against the public exports:\n${stdout}`)
  })
  return `./dist/${role}/plugin.js`
}
