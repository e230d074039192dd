import { generateKeyPairSync } from 'node:crypto'
import { homedir } from 'node:os'
import { createSecureContext } from 'node:tls'
import { Refusal } from '../../protocol/errors.ts'
import { awsRoots } from '../aws-roots.ts'

const leastVersion = '20.19'

/** Tries what the program needs of Node only later, at KMS. Its modules and addons have loaded by now. */
export function checkRuntime(): void {
  if (process.versions.node.localeCompare(leastVersion, 'en', { numeric: true }) < 0)
    throw new Refusal('unavailable', `Node ${process.versions.node} is older than ${leastVersion}`)
  const { kms } = awsRoots()
  if (kms.length === 0)
    throw new Refusal('unavailable', "Node has none of Amazon's root certificates built in")
  createSecureContext({ ca: kms })
  generateKeyPairSync('rsa', { modulusLength: 2048 })
  homedir()
}
