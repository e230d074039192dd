import { readJson } from '../../config/files.ts'
import { type ImageConfig, imageConfigSchema } from '../../protocol/enclave/image-config.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import { type Chain, chains, forkNames } from '../../protocol/light-client/chain.ts'
import * as schema from '../../protocol/schema.ts'

function chainNamed(name: string, file: string): Chain {
  const chain = new Map<string, Chain>(Object.entries(chains)).get(name.trim().toLowerCase())
  if (chain) return chain
  throw new InvalidInputError(
    `${file}: chain: must be ${Object.keys(chains).join(', ')} or a chain's parameters`,
  )
}

/**
 * Reads an image's configuration, whose `chain` may be a public chain's name. However the file was
 * written, the result is in one order, so that the same settings give the same PCR0.
 */
export async function readImageConfig(file: string): Promise<ImageConfig> {
  const content = (await readJson(file)) as { chain?: unknown } | null
  const full =
    typeof content?.chain === 'string' ? { ...content, chain: chainNamed(content.chain, file) } : content
  const config = schema.parse(imageConfigSchema, full, file)
  const twice = config.checkpointSigners.find((signer, index, all) => all.indexOf(signer) < index)
  // It stands where another was meant, who can never be added. Version 1 was released without this rule.
  if (twice && config.version > 1)
    throw new InvalidInputError(`${file}: checkpointSigners: lists ${twice} twice`)
  const forks = Object.fromEntries(
    forkNames.flatMap((name) => (config.chain.forks[name] ? [[name, config.chain.forks[name]]] : [])),
  )
  return {
    ...config,
    chain: { ...config.chain, forks },
    checkpointSigners: [...new Set(config.checkpointSigners)].sort(),
  }
}
