// Compiles the contracts into dist/contracts/, so that an installed package deploys with no compiler.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { compile, root, sourcesOf } from './solc.mjs'

/** What can be deployed, with its creation code's limit by EIP-3860 and its code's by EIP-170. */
const shipped = [
  'Registry',
  'RegistryProxy',
  'Token',
  'AaveAdapter',
  'ERC4626Adapter',
  'MorphoAdapter',
  'MorphoLoanAdapter',
  'Market',
]
const limits = { bytecode: 49_152, deployedBytecode: 24_576 }

const paths = ['contracts/src', 'contracts/devnet'].flatMap((folder) =>
  readdirSync(new URL(folder, root), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.sol'))
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`),
)
const wanted = ['abi', 'evm.bytecode.object', 'evm.deployedBytecode.object']
const built = [...shipped, 'Governed']
const contracts = compile(sourcesOf(paths), Object.fromEntries(built.map((name) => [name, wanted])))

// Callers see one contract, whichever half serves them.
const entries = [...contracts.Registry.abi, ...contracts.Governed.abi].filter(
  ({ type }) => type !== 'fallback',
)
contracts.Registry.abi = [...new Map(entries.map((entry) => [JSON.stringify(entry), entry])).values()]

mkdirSync(new URL('dist/contracts', root), { recursive: true })
for (const name of built) {
  const { abi, evm } = contracts[name]
  for (const [part, limit] of Object.entries(limits)) {
    const size = evm[part].object.length / 2
    if (size > limit)
      throw new Error(`${name}'s ${part} has ${size} bytes, above Ethereum's limit of ${limit}`)
  }
  if (!shipped.includes(name)) continue
  const artifact = { abi, bytecode: `0x${evm.bytecode.object}` }
  writeFileSync(new URL(`dist/contracts/${name}.json`, root), JSON.stringify(artifact))
}
